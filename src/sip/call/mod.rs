//! One call. Each phase owns what it needs, and its handlers return the next phase.

mod incoming;
mod invite;
mod outgoing;
mod peer;
mod refer;
mod session;
mod session_timer;

pub use incoming::Incoming;
pub use outgoing::Outgoing;
pub use peer::Peer;
pub use refer::Referral;
pub use session::Session;
pub use session_timer::refusal as session_refusal;

use super::dialog::Dialog;
use super::link::Link;
use super::net::Path;
use super::transaction::{Exchange, Received, Reply, TxId};
use super::wire::{Method, Request};
use super::{CallEvent, Command, Ending, Output};
use crate::base::{CallId, Moment, Refusal};

/// The extensions that we understand.
pub const EXTENSIONS: [&str; 9] = [
    "100rel",
    "timer",
    "replaces",
    "precondition",
    "preconditions",
    "199",
    "norefersub",
    "histinfo",
    "from-change",
];

/// What a call's handlers work with.
pub struct Context<'a> {
    pub call: CallId,
    pub exchange: &'a mut Exchange,
    pub link: &'a mut Link,
}

impl Context<'_> {
    fn now(&self) -> Moment {
        self.exchange.now
    }

    pub fn emit(&mut self, event: CallEvent) {
        self.exchange.outputs.push_back(Output::Call(self.call, event));
    }

    fn end(&mut self, refusal: Option<Refusal>, reason: impl Into<String>) -> Phase {
        self.emit(CallEvent::Ended(Ending { refusal, reason: reason.into() }));
        Phase::Over
    }

    fn send(&mut self, path: Path, request: Request) -> TxId {
        self.link.send(self.exchange, Some(self.call), path, request)
    }

    /// Completes a 2xx that nobody wants any more, and ends its dialog.
    pub fn dismiss(&mut self, reply: &Reply) {
        let mut dialog = Dialog::as_client(reply);
        self.exchange.acknowledge(reply, &self.link.route(dialog.next_hop()), dialog.ack(&reply.request));
        if reply.request.fields.tag("To").is_none() {
            self.send(dialog.next_hop(), dialog.request(Method::Bye));
        }
    }
}

#[derive(Debug)]
pub enum Phase {
    Outgoing(Box<Outgoing>),
    Incoming(Box<Incoming>),
    Established(Box<Session>),
    Over,
}

impl Phase {
    pub fn command(self, cx: &mut Context, command: Command) -> Self {
        match self {
            Self::Outgoing(call) => call.command(cx, command),
            Self::Incoming(call) => call.command(cx, command),
            Self::Established(call) => call.command(cx, command),
            Self::Over => self,
        }
    }

    /// A request within one of the call's dialogs.
    pub fn request(self, cx: &mut Context, received: &Received) -> Self {
        match self {
            Self::Outgoing(call) => call.request(cx, received),
            Self::Incoming(call) => call.request(cx, received),
            Self::Established(call) => call.request(cx, received),
            Self::Over => self,
        }
    }

    pub fn reply(self, cx: &mut Context, reply: &Reply) -> Self {
        match self {
            Self::Outgoing(call) => call.reply(cx, reply),
            Self::Established(call) => call.reply(cx, reply),
            Self::Incoming(_) | Self::Over => {
                if reply.request.method == Method::Invite && reply.response.is_success() {
                    cx.dismiss(reply);
                }
                self
            }
        }
    }

    /// Does whatever the time, or a change of the link, has made due.
    pub fn advance(self, cx: &mut Context) -> Self {
        match self {
            Self::Outgoing(call) => call.advance(cx),
            Self::Incoming(call) => call.advance(cx),
            Self::Established(call) => call.advance(cx),
            Self::Over => self,
        }
    }

    pub fn deadline(&self) -> Option<Moment> {
        match self {
            Self::Outgoing(call) => call.deadline(),
            Self::Incoming(call) => call.deadline(),
            Self::Established(call) => call.deadline(),
            Self::Over => None,
        }
    }

    pub fn dialog_mut(
        &mut self,
        call_id: &str,
        local_tag: Option<&str>,
        remote_tag: Option<&str>,
    ) -> Option<&mut Dialog> {
        let is_it = |dialog: &&mut Dialog| dialog.is(call_id, local_tag, remote_tag);
        match self {
            Self::Outgoing(call) => call.dialogs_mut().find(is_it),
            Self::Incoming(call) => Some(call.dialog_mut()).filter(is_it),
            Self::Established(call) => Some(&mut call.peer.dialog).filter(is_it),
            Self::Over => None,
        }
    }
}
