//! One line's machine, and the steps that its transitions share.

use std::collections::VecDeque;

use super::state::{Call, Front, Parked, State};
use super::{Action, Change, Event, Services, Settings, Ticket, View};
use crate::base::{CallId, LineId, Moment, Refusal};
use crate::dialplan::Dialled;

/// After each `handle_*`, drain [`poll_action`](Self::poll_action), then read [`view`](Self::view).
#[derive(Debug)]
pub struct Line {
    state: State,
    context: Context,
}

/// All of a line but its state.
#[derive(Debug)]
pub(super) struct Context {
    pub now: Moment,
    pub settings: Settings,
    pub services: Services,
    pub can_call: bool,
    pub message_waiting: bool,
    pub last_dialled: Option<Dialled>,
    pub last_caller: Option<String>,
    pub last_emergency: Option<Moment>,
    pub next_call: CallId,
    pub last_ticket: Ticket,
    actions: VecDeque<Action>,
}

impl Line {
    pub fn new(id: LineId, settings: Settings, services: Services) -> Self {
        let context = Context {
            now: Moment::START,
            settings,
            services,
            can_call: false,
            message_waiting: false,
            last_dialled: None,
            last_caller: None,
            last_emergency: None,
            next_call: CallId::first_of(id),
            last_ticket: Ticket::default(),
            actions: VecDeque::new(),
        };
        Self { state: State::Idle, context }
    }

    pub fn handle_event(&mut self, now: Moment, event: Event) {
        self.step(now, |context, state| match event {
            Event::OffHook => context.lift(state),
            Event::OnHook => context.hang_up(state),
            Event::Flash => context.flash(state),
            Event::DialMoving => context.dial_moving(state),
            Event::Key(key) => context.key(state, key),
            Event::RotaryDigit(key) => context.rotary_digit(state, key),
            Event::Offered(call, caller) => context.offered(state, call, &caller),
            Event::Call(call, event) => context.far_side(state, call, event),
            Event::Replaced { old, new } => state.with_call_renamed(old, new),
            Event::Stored { ticket, success } => context.stored(state, ticket, success),
            Event::Transferred => context.transferred(state),
            Event::TransferFailed { held, target } => context.transfer_failed(state, held, target),
        });
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        self.step(now, Context::time_passed);
    }

    fn step(&mut self, now: Moment, transition: impl FnOnce(&mut Context, State) -> State) {
        self.context.now = now;
        self.state = transition(&mut self.context, std::mem::replace(&mut self.state, State::Idle));
        // A tone that went on for a parked party's sake may be overdue once that party has gone.
        if self.state.deadline().is_some_and(|deadline| deadline < now) {
            self.handle_timeout(now);
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.context.actions.pop_front()
    }

    pub fn poll_timeout(&self) -> Option<Moment> {
        self.state.deadline().into_iter().chain(self.state.offer().map(|offer| offer.until)).min()
    }

    pub fn view(&self) -> View {
        self.context.view(&self.state)
    }

    /// Whether the user is still waiting to learn how the transfer of this call went.
    pub fn awaits_transfer(&self, call: CallId) -> bool {
        matches!(self.state, State::Transferring { held } if held == call)
    }

    /// An id for a call that the gateway places on this line's behalf.
    pub fn new_call(&mut self) -> CallId {
        self.context.next_call.advance()
    }

    /// Whether a technician may make this change: a forwarding must obey the plan.
    pub fn allows(&self, change: &Change) -> bool {
        match change {
            Change::Forward(_, target) if target.active => {
                target.active_number().is_some_and(|number| self.context.allowed_target(number).is_some())
            }
            _ => true,
        }
    }

    pub fn services(&self) -> &Services {
        &self.context.services
    }

    pub fn set_can_call(&mut self, can_call: bool) {
        self.context.can_call = can_call;
    }

    pub fn set_message_waiting(&mut self, waiting: bool) {
        self.context.message_waiting = waiting;
    }

    pub fn set_services(&mut self, services: Services) {
        self.context.services = services;
    }

    /// A number that is being dialled keeps the plan that it began with.
    pub fn set_settings(&mut self, settings: Settings) {
        self.context.settings = settings;
    }
}

impl Context {
    pub fn act(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    /// Brings a parked party to the front.
    pub fn take(&mut self, parked: Parked) -> Call {
        match parked {
            Parked::Held(call) => {
                self.act(Action::Retrieve(call.id));
                call
            }
            Parked::Waiting(offer) => {
                self.act(Action::Answer(offer.id));
                Call::taken(offer.id)
            }
        }
    }

    pub fn return_to(&mut self, parked: Parked) -> State {
        State::talking(self.take(parked))
    }

    pub fn hold(&mut self, call: Call) -> Call {
        self.act(Action::Hold(call.id));
        call
    }

    pub fn release(&mut self, call: Call) {
        self.act(Action::Release(call.id));
    }

    pub fn release_front(&mut self, front: Front) {
        if let Some(call) = front.call() {
            self.act(Action::Release(call.id));
        }
    }

    /// `refusal` is what a caller who was never answered is told.
    pub fn dismiss(&mut self, parked: Parked, refusal: Refusal) {
        match parked {
            Parked::Held(call) => self.release(call),
            Parked::Waiting(offer) => self.act(Action::Refuse(offer.id, refusal)),
        }
    }
}
