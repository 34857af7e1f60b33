//! From the telephone to its feature machine, and from that machine's actions to the network.

use std::time::Duration;

use tipring_hal::HookEvent;

use super::calls::{Call, Role};
use super::presentation::Shown;
use super::{Direction, EMERGENCY_ACCOUNT, Gateway, LineSettings};
use crate::base::{AccountId, CallId, Identity, Key, LineId, Moment, Refusal};
use crate::dialplan::Dialled;
use crate::features::{self, Action, Activity, CallEvent, Event, Services};
use crate::media::{self, Display, LineCommand, LineEvent};
use crate::sip::profile::InternalCalls;
use crate::sip::{Agent, Dial};

const TEST_RING: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub struct Port {
    pub id: LineId,
    pub settings: LineSettings,
    pub features: features::Line,
    pub shown: Shown,
    pub message_waiting: Option<bool>,
    pub test_ring_until: Option<Moment>,
    pub fault: Option<String>,
}

impl Port {
    pub fn new(id: LineId, settings: LineSettings, services: Services) -> Self {
        let features = features::Line::new(id, settings.features.clone(), services);
        Self {
            id,
            settings,
            features,
            shown: Shown::default(),
            message_waiting: None,
            test_ring_until: None,
            fault: None,
        }
    }

    pub fn number(&self) -> &str {
        &self.settings.features.number
    }

    pub fn has_number(&self, number: &str) -> bool {
        self.settings.features.numbering.same(self.number(), number)
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        self.features.poll_timeout().into_iter().chain(self.test_ring_until).min()
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        self.test_ring_until.take_if(|until| *until <= now);
        self.features.handle_timeout(now);
    }
}

impl Gateway {
    pub(super) fn tell(&mut self, line: LineId, event: Event) {
        self.lines[line.0].features.handle_event(self.now, event);
    }

    pub(super) fn note(&mut self, line: LineId, from_telephone: bool, text: impl Into<String>) {
        self.journal.record_line(&self.clock, &self.lines[line.0].settings.name, from_telephone, text.into());
    }

    pub(super) fn command_line(&mut self, line: LineId, command: LineCommand) {
        self.media(media::Command::Line(line, command));
    }

    pub(super) fn line_event(&mut self, line: LineId, event: LineEvent) {
        let (event, text) = match event {
            LineEvent::Hook(HookEvent::OffHook) => (Event::OffHook, "off hook".to_owned()),
            LineEvent::Hook(HookEvent::OnHook) => (Event::OnHook, "on hook".to_owned()),
            LineEvent::Hook(HookEvent::Flash) => (Event::Flash, "flash".to_owned()),
            LineEvent::Hook(HookEvent::BreakBegan) => return self.tell(line, Event::DialMoving),
            LineEvent::Hook(HookEvent::Digit(digit)) => {
                let Some(key) = Key::from_code(digit) else { return };
                // What is dialled into a call may be a PIN.
                let is_private = !self.lines[line.0].features.view().heard.is_empty();
                (
                    Event::RotaryDigit(key),
                    if is_private { "pulses".to_owned() } else { format!("pulses {key}") },
                )
            }
            LineEvent::Hook(_) => return,
            LineEvent::Key(key) => (Event::Key(key), format!("key {key}")),
        };
        self.lines[line.0].test_ring_until = None;
        self.note(line, true, text);
        self.tell(line, event);
    }

    pub(super) fn line_action(&mut self, line: LineId, action: Action) {
        match action {
            Action::Dial(call, dialled) => {
                if !self.place(line, call, &dialled, Role::OnLine(line), Dial::default()) {
                    self.tell(line, Event::Call(call, CallEvent::Failed(Refusal::Congestion)));
                }
            }
            Action::Alert { call, waiting } => self.alert(call, waiting),
            Action::Answer(call) => self.answer(line, call),
            Action::Refuse(call, refusal) => self.refuse(line, call, refusal),
            Action::Release(call) => self.release(call, "the user hung up"),
            Action::Hold(call) => self.hold(call, true),
            Action::Retrieve(call) => self.hold(call, false),
            Action::Forward { call, to, kind } => self.forward(line, call, to, kind),
            Action::Transfer { held, target } => self.transfer(line, held, target),
            Action::Rejected { keys, barred } => {
                self.record_attempt(
                    line,
                    &keys,
                    if barred { "barred by the dial plan" } else { "the dial plan has no such number" },
                );
            }
            Action::SendKey(key) => self.command_line(line, LineCommand::SendKey(key)),
            Action::Disconnected if self.lines[line.0].settings.drop_loop => {
                self.command_line(line, LineCommand::DropLoop)
            }
            Action::Disconnected => {}
            Action::Store { ticket, change } => self.store_for_line(line, ticket, change),
        }
    }

    /// The account that carries this call.
    pub(super) fn account_for(&self, line: LineId, dialled: &Dialled) -> Option<AccountId> {
        let settings = &self.lines[line.0].settings;
        let own = self.account_id(&settings.account);
        let stays_inside = own
            .and_then(|own| self.agent.account(own))
            .is_some_and(|own| own.profile.internal_calls == InternalCalls::Inside);
        let is_ours = self.lines.iter().any(|port| port.id != line && port.has_number(&dialled.number));
        match dialled.account.as_deref() {
            _ if dialled.emergency => self.account_id(settings.emergency_account.as_ref()?),
            _ if is_ours && stays_inside => Some(Agent::INTERNAL),
            Some(EMERGENCY_ACCOUNT) => self.account_id(settings.emergency_account.as_ref()?),
            Some(name) => self.account_id(name),
            None => own,
        }
    }

    /// How this line appears on that account.
    pub(super) fn dial_from(&self, line: LineId, account: AccountId) -> Dial {
        let port = &self.lines[line.0];
        let is_own = account == Agent::INTERNAL || self.account_id(&port.settings.account) == Some(account);
        let from =
            self.agent.account(account).filter(|_| !is_own).map_or(port.number(), |other| &other.number);
        Dial {
            from: from.to_owned(),
            name: port.settings.display_name.clone(),
            withhold: port.settings.features.withhold,
            ..Dial::default()
        }
    }

    /// `origin` holds what a forwarded call brings along. False if there is no account for the call.
    pub(super) fn place(
        &mut self,
        line: LineId,
        call: CallId,
        dialled: &Dialled,
        role: Role,
        origin: Dial,
    ) -> bool {
        let Some(account) = self.account_for(line, dialled) else {
            self.record_attempt(line, &dialled.number, "the line has no account for this number");
            return false;
        };
        let own = self.dial_from(line, account);
        let dial = Dial {
            number: dialled.number.clone(),
            from: own.from,
            name: own.name,
            withhold: dialled.withhold || origin.withhold,
            emergency: dialled.emergency,
            ..origin
        };
        self.add_outgoing(line, call, account, &dial, role);
        self.agent.dial(self.now, call, account, dial);
        true
    }

    pub(super) fn add_outgoing(
        &mut self,
        line: LineId,
        id: CallId,
        account: AccountId,
        dial: &Dial,
        role: Role,
    ) {
        let mut call = Call::new(self, account, Direction::Out, role);
        (call.line, call.party, call.is_emergency) =
            (Some(line), Identity::of_number(&dial.number), dial.emergency);
        if !matches!(call.role, Role::OnLine(_)) {
            call.limit_ringing(self.now);
        }
        self.calls.insert(id, call);
    }

    pub(super) fn message_waiting(&mut self, account: AccountId, number: Option<&str>, waiting: bool) {
        for line in (0..self.lines.len()).map(LineId) {
            let is_on_account = self.account_id(&self.lines[line.0].settings.account) == Some(account);
            let port = &mut self.lines[line.0];
            if !is_on_account || number.is_some_and(|number| !port.has_number(number)) {
                continue;
            }
            port.features.set_message_waiting(waiting);
            // The first word after a start is always passed on, since the lamp may be left from before.
            if port.message_waiting.replace(waiting) != Some(waiting)
                && let Some(display) = Display::of_lamp(port.settings.media.caller_id, waiting)
            {
                self.command_line(line, LineCommand::SetLamp(display));
            }
        }
    }

    pub(super) fn test_ring(&mut self, line: LineId) {
        if let Some(port) =
            self.lines.get_mut(line.0).filter(|port| port.features.view().activity == Activity::Idle)
        {
            port.test_ring_until = Some(self.now + TEST_RING);
        }
    }
}
