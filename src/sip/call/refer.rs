//! Transfer by REFER (RFC 3515, RFC 3891, RFC 3892), from both sides.

use super::{Context, Session};
use crate::base::{Moment, printable};
use crate::sip::CallEvent;
use crate::sip::dialog::Dialog;
use crate::sip::transaction::{Received, Reply, TIMEOUT};
use crate::sip::wire::{Address, Fields, Method, Uri, escape_header, leading_number};

const SIPFRAG: &str = "message/sipfrag";

/// Where somebody else tells us to call.
#[derive(Debug, Clone)]
pub struct Referral {
    /// What the dial plan gets to judge.
    pub number: String,
    uri: Uri,
    pub replaces: Option<String>,
    pub referred_by: Option<String>,
    /// By REFER, and not by a 3xx.
    pub is_transfer: bool,
}

impl Referral {
    fn new(address: Address, referred_by: Option<String>, is_transfer: bool) -> Option<Self> {
        let is_call = address.uri.param("method").is_none_or(|method| method.eq_ignore_ascii_case("INVITE"));
        let number = printable(&address.uri.user().unwrap_or_default(), 64);
        (is_call && matches!(address.uri.scheme().as_str(), "sip" | "sips" | "tel")).then(|| Self {
            number,
            replaces: address.uri.header("Replaces"),
            uri: address.uri,
            referred_by,
            is_transfer,
        })
    }

    /// The best Contact of a 3xx.
    pub fn of_redirect(fields: &Fields) -> Option<Self> {
        let mut contacts = fields.addresses("Contact");
        let quality =
            |contact: &Address| contact.param("q").and_then(|q| q.parse::<f32>().ok()).unwrap_or(1.0);
        contacts.sort_by(|one, other| quality(other).total_cmp(&quality(one)));
        contacts.into_iter().find_map(|contact| Self::new(contact, None, false))
    }

    /// None for a `tel:` URI, which is dialled like any number.
    pub fn target(&self) -> Option<&str> {
        (self.uri.scheme() != "tel").then(|| self.uri.without_headers())
    }
}

#[derive(Debug, Default)]
pub struct Transfers {
    /// Until when our own REFER may take.
    sent_until: Option<Moment>,
    taken: Option<Taken>,
}

#[derive(Debug)]
enum Taken {
    Undecided(Box<Received>, Referral),
    /// `event` is the Event header of our NOTIFYs, if the peer wants any.
    Calling {
        event: Option<String>,
    },
}

impl Transfers {
    pub fn deadline(&self) -> Option<Moment> {
        self.sent_until
    }
}

impl Session {
    /// Asks the peer to take our place in `other`.
    pub fn refer(&mut self, cx: &mut Context, other: &Dialog) {
        // The address by which we reached the party works from elsewhere too; a Contact may not.
        let is_routable = other.remote_uri.server().is_none_or(|server| server.host != "anonymous.invalid");
        let target = if is_routable { &other.remote_uri } else { &other.target };
        let replaces = format!(
            "{};to-tag={};from-tag={}",
            other.call_id,
            other.remote_tag.as_deref().unwrap_or("0"),
            other.local_tag
        );
        let mut request = self.peer.refresher(cx, Method::Refer);
        request
            .fields
            .add("Refer-To", format!("<{}?Replaces={}>", target.without_headers(), escape_header(&replaces)));
        request.fields.add(
            "Referred-By",
            format!("<{}>", cx.link.account.identity_uri(&cx.link.identity(&self.peer.number))),
        );
        self.peer.send(cx, request);
        self.transfers.sent_until = Some(cx.now() + TIMEOUT);
    }

    fn end_refer(&mut self, cx: &mut Context, success: bool) {
        if self.transfers.sent_until.take().is_some() {
            cx.emit(CallEvent::ReferEnded { success });
        }
    }

    pub(super) fn referral_replied(&mut self, cx: &mut Context, reply: &Reply) {
        if !reply.response.is_success() {
            self.end_refer(cx, false);
        }
    }

    pub(super) fn expire_referral(&mut self, cx: &mut Context) {
        if self.transfers.sent_until.is_some_and(|until| until <= cx.now()) {
            self.end_refer(cx, false);
        }
    }

    pub(super) fn take_notify(&mut self, cx: &mut Context, received: &Received) {
        let request = &received.request;
        if request.fields.token("Event").is_none_or(|event| event != "refer") {
            return cx.exchange.respond_with(received, 489);
        }
        cx.exchange.respond_with(received, 200);
        let status =
            request.content().text(SIPFRAG).and_then(|line| leading_number(line.split_whitespace().nth(1)?));
        let is_last = request.fields.token("Subscription-State").is_some_and(|state| state == "terminated");
        if is_last || status >= Some(200) {
            self.end_refer(cx, matches!(status, Some(200..300)));
        }
    }

    pub(super) fn take_referral(&mut self, cx: &mut Context, received: &Received) {
        let fields = &received.request.fields;
        match fields
            .address("Refer-To")
            .map(|address| Referral::new(address, fields.text("Referred-By"), true))
        {
            _ if self.transfers.taken.is_some() => cx.exchange.respond_with(received, 491),
            None => cx.exchange.respond_with(received, 400),
            Some(None) => cx.exchange.respond_with(received, 403),
            Some(Some(referral)) => {
                cx.emit(CallEvent::Referred(referral.number.clone()));
                self.transfers.taken = Some(Taken::Undecided(Box::new(received.clone()), referral));
            }
        }
    }

    pub(super) fn refuse_referral(&mut self, cx: &mut Context) {
        if let Some(Taken::Undecided(received, _)) = self.transfers.taken.take() {
            cx.exchange.respond_with(&received, 403);
        }
    }

    pub fn accept_referral(&mut self, cx: &mut Context) -> Option<Referral> {
        let Some(Taken::Undecided(received, referral)) = self.transfers.taken.take() else { return None };
        let fields = &received.request.fields;
        let quiet = fields.token("Refer-Sub").is_some_and(|wanted| wanted == "false");
        let mut response = received.response(202).with("Contact", self.peer.contact(cx));
        response.fields.add_if(quiet, "Refer-Sub", "false");
        cx.exchange.respond(&received, &response);
        self.transfers.taken =
            Some(Taken::Calling { event: (!quiet).then(|| format!("refer;id={}", fields.sequence())) });
        self.notify(cx, "100 Trying", "active;expires=180");
        Some(referral)
    }

    /// Tells the peer how the call that it asked for has ended up.
    pub fn report_referral(&mut self, cx: &mut Context, success: bool) {
        self.notify(
            cx,
            if success { "200 OK" } else { "503 Service Unavailable" },
            "terminated;reason=noresource",
        );
        self.transfers.taken = None;
    }

    fn notify(&mut self, cx: &mut Context, status: &str, state: &str) {
        if let Some(Taken::Calling { event: Some(event) }) = &self.transfers.taken {
            let mut request = self.peer.refresher(cx, Method::Notify);
            request.fields.add("Event", event);
            request.fields.add("Subscription-State", state);
            request.set_body(SIPFRAG, format!("SIP/2.0 {status}\r\n"));
            self.peer.send(cx, request);
        }
    }
}
