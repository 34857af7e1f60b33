//! Makes the media engine match the state: tones, ringing, and who hears whom.

use tipring_hal::HookContext;

use super::Gateway;
use super::calls::{Call, Progress, Role};
use super::joins::Stage;
use crate::base::{CallId, Identity, LineId, Tone};
use crate::features::{Activity, View};
use crate::media::{self, Display, LineCommand, Presentation, RingStyle, Route};

/// What the media engine has been told of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Shown {
    presentation: Presentation,
    bell: Option<Bell>,
    waiting: Option<CallId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Bell {
    Call(CallId),
    Test,
}

impl Gateway {
    pub(super) fn present(&mut self) {
        let views: Vec<_> = (0..self.lines.len()).map(|place| self.present_line(LineId(place))).collect();
        let route = |(&id, call): (&CallId, &Call)| Some((id, call.route?, self.route_of(id, call, &views)));
        let mut changes: Vec<_> =
            self.calls.iter().filter_map(route).filter(|(_, before, after)| before != after).collect();
        // Whoever leaves a line must be gone before anybody joins it.
        changes.sort_by_key(|(.., after)| matches!(after, Route::Line(_)));
        for (id, _, route) in changes {
            self.calls.entry(id).and_modify(|call| call.route = Some(route));
            self.media(media::Command::Route(id, route));
        }
    }

    fn route_of(&self, id: CallId, call: &Call, views: &[View]) -> Route {
        let partner = match call.role {
            Role::OnLine(line) if views[line.0].heard.contains(&id) => return Route::Line(line),
            Role::OnLine(line) => views[line.0]
                .linked
                .filter(|pair| pair.contains(&id))
                .and_then(|pair| pair.into_iter().find(|&other| other != id)),
            Role::Joined => self
                .joins
                .iter()
                .filter(|join| join.stage == Stage::Bridged)
                .find_map(|join| join.partner_of(id)),
            Role::Arriving | Role::Offered(_) | Role::Successor(_) => None,
        };
        partner.map_or(if call.held { Route::Music } else { Route::Silence }, Route::Bridge)
    }

    fn present_line(&mut self, line: LineId) -> View {
        let can_call = self
            .account_id(&self.lines[line.0].settings.account)
            .is_some_and(|account| self.agent.is_ready(account));
        let port = &mut self.lines[line.0];
        port.features.set_can_call(can_call);
        let view = port.features.view();
        let rings_anew =
            |id| self.calls.get(id).is_some_and(|call| call.rings_anew && call.progress == Progress::Ringing);
        let presentation = Presentation {
            tone: view.tone.or(view.heard.iter().any(rings_anew).then_some(Tone::Ringback)),
            context: if view.awaits_digits { HookContext::Dialling } else { HookContext::Conversation },
            reversed: view.answered && port.settings.reverse_on_answer,
            lamp: port.message_waiting == Some(true),
        };
        let test = port.test_ring_until.filter(|_| view.activity == Activity::Idle).map(|_| Bell::Test);
        let shown =
            Shown { presentation, bell: view.ringing.map(Bell::Call).or(test), waiting: view.waiting };
        let before = std::mem::replace(&mut port.shown, shown);

        if presentation != before.presentation {
            self.command_line(line, LineCommand::Present(presentation));
        }
        if let Some(tone) = presentation.tone.filter(|&tone| Some(tone) != before.presentation.tone) {
            self.note(line, false, tone.to_string());
        }
        if shown.bell != before.bell {
            self.ring(line, shown.bell);
        }
        if let Some(display) = shown
            .waiting
            .filter(|&id| Some(id) != before.waiting)
            .and_then(|id| self.display(line, Bell::Call(id)))
            && matches!(display, Display::Fsk(..))
        {
            self.command_line(line, LineCommand::ShowWaitingCaller(display));
        }
        view
    }

    fn ring(&mut self, line: LineId, bell: Option<Bell>) {
        let Some(bell) = bell else { return self.command_line(line, LineCommand::StopRinging) };
        let alert = if let Bell::Call(id) = bell {
            self.calls.get(&id).and_then(|call| call.alert.as_deref())
        } else {
            None
        };
        let mut alerts = self.lines[line.0].settings.alerts.iter();
        let style = alerts
            .find(|(text, _)| alert.is_some_and(|alert| alert.contains(text)))
            .map_or(RingStyle::default(), |&(_, style)| style);
        self.command_line(line, LineCommand::Ring(style, self.display(line, bell)));
        self.note(line, false, "ringing");
    }

    fn display(&self, line: LineId, bell: Bell) -> Option<Display> {
        let port = &self.lines[line.0];
        let (identity, redirected_by) = match bell {
            Bell::Call(id) => self
                .calls
                .get(&id)
                .map(|call| (call.party.clone(), call.redirected_by().map(str::to_owned)))?,
            Bell::Test => {
                let number = port.settings.features.numbering.dialable(port.number());
                (Identity::Known { number: Some(number), name: Some("Test".to_owned()) }, None)
            }
        };
        Display::of_call(
            port.settings.media.caller_id,
            &media::Shown { identity, redirected_by, time: self.clock.clone() },
        )
    }
}
