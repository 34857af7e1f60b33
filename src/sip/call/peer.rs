//! The far end of a dialog, and what is the same for it before and after the answer.

use super::Context;
use crate::base::{Key, printable};
use crate::sip::CallEvent;
use crate::sip::dialog::Dialog;
use crate::sip::link::ALLOW;
use crate::sip::sdp::{self, Description, Negotiation};
use crate::sip::transaction::{Received, TxId};
use crate::sip::wire::{Fields, Method, Request, Response, param};

#[derive(Debug, Clone)]
pub struct Peer {
    pub dialog: Dialog,
    pub media: Negotiation,
    /// Our own.
    pub number: String,
    pub allows_update: bool,
}

impl Peer {
    pub fn contact(&self, cx: &Context) -> String {
        cx.link.contact(self.dialog.path, &self.number)
    }

    pub fn note_methods(&mut self, fields: &Fields) {
        if fields.contains("Allow") {
            self.allows_update = fields.lists("Allow", "UPDATE");
        }
    }

    pub fn send(&self, cx: &mut Context, request: Request) -> TxId {
        cx.send(self.dialog.next_hop(), request)
    }

    /// A request that refreshes the target, and so carries our Contact.
    pub fn refresher(&mut self, cx: &Context, method: Method) -> Request {
        let mut request = self.dialog.request(method);
        request.fields.add("Contact", self.contact(cx));
        request
    }

    /// `cause` is a cause of ITU-T Q.850.
    pub fn say_goodbye(&mut self, cx: &mut Context, cause: u8) {
        let mut request = self.dialog.request(Method::Bye);
        request.fields.add_if(
            cx.link.account.profile.reason_header,
            "Reason",
            format!("Q.850;cause={cause}"),
        );
        self.send(cx, request);
    }

    /// The response to a request that may carry an offer: 200 with our answer, 488 or 491.
    pub fn answer_offer(&mut self, cx: &Context, received: &Received) -> Response {
        let mut response = received.response(200);
        if let Some(offer) = Description::of(&received.request.content()) {
            if self.media.awaits_answer() {
                return received.response(491);
            }
            let Ok(answer) = self.media.answer(&offer) else { return received.response(488) };
            response.set_body(sdp::CONTENT_TYPE, answer);
        }
        if received.request.method != Method::Prack {
            self.dialog.take_target(&received.request.fields);
            response.fields.add("Contact", self.contact(cx));
        }
        response
    }
}

/// Serves the requests that no phase has a special use for.
pub fn serve_other(cx: &mut Context, received: &Received) {
    let response = match received.request.method {
        Method::Ack => return,
        Method::Options => received.response(200).with("Allow", ALLOW),
        Method::Info => serve_info(cx, received),
        Method::Invite => received.response(491),
        Method::Refer => received.response(403),
        _ => received.response(481),
    };
    cx.exchange.respond(received, &response);
}

fn serve_info(cx: &mut Context, received: &Received) -> Response {
    let content = received.request.content();
    let relayed = content.text("application/dtmf-relay").and_then(|text| {
        let mut pairs = text.lines().filter_map(|line| line.split_once('='));
        pairs
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("signal"))
            .map(|(_, signal)| signal.to_owned())
    });
    match relayed.or_else(|| content.text("application/dtmf")) {
        Some(signal) => {
            let by_code = signal.trim().parse().ok().and_then(Key::from_code);
            if let Some(key) = by_code.or_else(|| Key::from_symbol(signal.trim().parse().ok()?)) {
                cx.emit(CallEvent::Key(key));
            }
            received.response(200)
        }
        None if content.needs_only(&[]) => received.response(200),
        None => received.response(415).with("Accept", "application/dtmf-relay"),
    }
}

/// What a Reason header adds to the story (RFC 3326).
pub fn reason_suffix(fields: &Fields) -> String {
    let Some(reason) = fields.list("Reason").into_iter().next() else { return String::new() };
    let protocol = reason.split(';').next().unwrap_or_default().trim();
    let cause = param(&reason, "cause").map(|cause| format!("{protocol} cause {cause}"));
    let words: Vec<_> = cause.into_iter().chain(param(&reason, "text")).collect();
    if words.is_empty() { String::new() } else { format!(" ({})", printable(&words.join(", "), 100)) }
}
