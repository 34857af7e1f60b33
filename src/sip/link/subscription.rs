//! Subscriptions (RFC 6665) to message waiting (RFC 3842) and to our own registration (RFC 3680).

use std::time::Duration;

use super::{Link, retry_after};
use crate::base::Moment;
use crate::sip::Output;
use crate::sip::dialog::Dialog;
use crate::sip::net::Path;
use crate::sip::profile::IdentityHeader;
use crate::sip::transaction::{Exchange, Received, Reply, TxId};
use crate::sip::wire::{Address, Fields, Method, Request, Uri, leading_number};

const LIFETIME: Duration = Duration::from_secs(3600);
const AFTER_FAILURE: Duration = Duration::from_secs(120);
const AFTER_TERMINATION: Duration = Duration::from_secs(5);
/// A deeper document could exhaust the stack of the XML parser.
const MAX_XML_ELEMENTS: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Package {
    Messages,
    Registration,
}

impl Package {
    fn event(self) -> &'static str {
        match self {
            Self::Messages => "message-summary",
            Self::Registration => "reg",
        }
    }

    fn content_type(self) -> &'static str {
        match self {
            Self::Messages => "application/simple-message-summary",
            Self::Registration => "application/reginfo+xml",
        }
    }
}

#[derive(Debug)]
pub struct Subscription {
    package: Package,
    call_id: String,
    dialog: Option<Dialog>,
    state: State,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Asking(TxId),
    Resting { until: Moment },
}

impl Subscription {
    pub fn deadline(&self) -> Option<Moment> {
        if let State::Resting { until } = self.state { Some(until) } else { None }
    }

    fn end(&mut self, retry_at: Moment) {
        (self.dialog, self.state) = (None, State::Resting { until: retry_at });
    }
}

impl Link {
    pub(super) fn subscribe(&mut self, exchange: &mut Exchange) {
        let profile = &self.account.profile;
        let wanted = [
            (profile.watch_registration && profile.register, Package::Registration),
            (profile.subscribe_messages, Package::Messages),
        ];
        let state = State::Resting { until: exchange.now };
        let new = |(_, package)| Subscription { package, call_id: String::new(), dialog: None, state };
        self.subscriptions = wanted.into_iter().filter(|&(wanted, _)| wanted).map(new).collect();
        self.renew_subscriptions(exchange);
    }

    pub(super) fn renew_subscriptions(&mut self, exchange: &mut Exchange) {
        for place in 0..self.subscriptions.len() {
            if self.subscriptions[place].deadline().is_some_and(|at| at <= exchange.now) {
                self.ask(exchange, place, LIFETIME);
            }
        }
    }

    pub(super) fn unsubscribe(&mut self, exchange: &mut Exchange) {
        for place in 0..self.subscriptions.len() {
            if self.subscriptions[place].dialog.is_some() {
                self.ask(exchange, place, Duration::ZERO);
            }
        }
    }

    fn ask(&mut self, exchange: &mut Exchange, place: usize, lifetime: Duration) {
        let Some(path) = self.path else { return };
        let mut request = match &mut self.subscriptions[place].dialog {
            Some(dialog) => dialog.request(Method::Subscribe),
            None => self.first_subscribe(exchange, path),
        };
        let package = self.subscriptions[place].package;
        request
            .fields
            .add("Contact", format!("<{}>", self.contact_uri(path, &self.account.registered_user())));
        request.fields.add("Event", package.event());
        request.fields.add("Accept", package.content_type());
        request.fields.add("Expires", lifetime.as_secs());
        self.subscriptions[place].call_id = request.fields.call_id();
        self.subscriptions[place].state = State::Asking(self.send(exchange, None, path, request));
    }

    fn first_subscribe(&self, exchange: &mut Exchange, path: Path) -> Request {
        let address = self.account.address_of_record();
        let mut request = Request::new(Method::Subscribe, &address);
        let fields = &mut request.fields;
        self.add_routes(fields, path);
        fields.add("From", format!("<{address}>;tag={}", exchange.token()));
        fields.add("To", format!("<{address}>"));
        fields.add("Call-ID", exchange.token() + &exchange.token());
        fields.add("CSeq", "1 SUBSCRIBE");
        let prefers = self.account.profile.identity_header == IdentityHeader::Preferred;
        fields.add_if(prefers, "P-Preferred-Identity", format!("<{address}>"));
        self.add_session_id(fields);
        request
    }

    pub fn dialog_mut(&mut self, call_id: &str) -> Option<&mut Dialog> {
        self.subscriptions.iter_mut().find(|subscription| subscription.call_id == call_id)?.dialog.as_mut()
    }

    pub(super) fn subscription_replied(&mut self, exchange: &mut Exchange, reply: &Reply) {
        let (now, fields) = (exchange.now, &reply.response.fields);
        let asker =
            self.subscriptions.iter_mut().find(|subscription| subscription.state == State::Asking(reply.id));
        let Some(subscription) = asker else { return };
        match reply.response.status {
            200..300 => {
                subscription.dialog.get_or_insert_with(|| Dialog::as_client(reply));
                let granted =
                    fields.seconds("Expires").filter(|granted| !granted.is_zero()).unwrap_or(LIFETIME);
                subscription.state = State::Resting { until: now + granted.min(LIFETIME) * 3 / 4 };
            }
            481 if subscription.dialog.is_some() => subscription.end(now),
            408 | 500..600 => {
                subscription.end(now + retry_after(fields).unwrap_or_default().max(AFTER_FAILURE))
            }
            _ => subscription.end(now + LIFETIME),
        }
    }

    pub fn awaits_notify(&self, call_id: &str) -> bool {
        self.subscriptions.iter().any(|subscription| subscription.call_id == call_id)
    }

    /// Serves a NOTIFY that belongs to no call. Returns the status to answer with.
    pub fn notified(&mut self, exchange: &mut Exchange, received: &Received) -> u16 {
        let request = &received.request;
        let event = request.fields.token("Event").unwrap_or_default();
        let package =
            [Package::Messages, Package::Registration].into_iter().find(|package| package.event() == event);
        let call_id = request.fields.call_id();
        let subscription = self.subscriptions.iter_mut().find(|subscription| subscription.call_id == call_id);
        let package = match (package, subscription) {
            (None, _) => return 489,
            (Some(package), Some(subscription)) => {
                follow_state(subscription, exchange.now, &request.fields);
                package
            }
            (Some(Package::Messages), None) if request.fields.tag("To").is_none() => Package::Messages,
            (Some(_), None) => return 481,
        };
        let content = request.content();
        match (content.text(package.content_type()), package) {
            (Some(summary), Package::Messages) => self.read_summary(exchange, &summary, &request.fields),
            (Some(document), Package::Registration) if self.says_we_are_gone(&document) => {
                self.register_again(exchange)
            }
            (None, _) if !content.needs_only(&[]) => return 415,
            _ => {}
        }
        200
    }

    fn read_summary(&self, exchange: &mut Exchange, summary: &str, fields: &Fields) {
        let value = |name: &str| {
            let mut lines = summary.lines().filter_map(|line| line.split_once(':'));
            lines.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
        };
        let Some(waiting) = value("Messages-Waiting").map(|value| value.eq_ignore_ascii_case("yes")) else {
            return;
        };
        let mailboxes = [value("Message-Account").and_then(Address::parse), fields.address("To")];
        let number = mailboxes
            .iter()
            .flatten()
            .find_map(|mailbox| self.account.line_number(&mailbox.uri.user()?))
            .cloned();
        exchange.outputs.push_back(Output::MessageWaiting { account: self.id, number, waiting });
    }

    /// Also if our time was cut short, which a new registration settles too.
    fn says_we_are_gone(&self, document: &str) -> bool {
        let is_small = document.matches('<').count() <= 2 * MAX_XML_ELEMENTS;
        let Some(Ok(document)) = is_small.then(|| roxmltree::Document::parse(document.trim())) else {
            return false;
        };
        let named =
            |name: &'static str| document.descendants().filter(move |node| node.tag_name().name() == name);
        let is_ours = |contact: &roxmltree::Node| {
            let mut uris = contact
                .children()
                .filter(|child| child.tag_name().name() == "uri")
                .filter_map(|uri| uri.text());
            uris.any(|uri| self.registration.is_our_contact(&Uri(uri.trim().to_owned())))
        };
        let is_over = |node: roxmltree::Node| {
            node.attribute("state") == Some("terminated") || node.attribute("event") == Some("shortened")
        };
        match named("contact").find(is_ours) {
            Some(_) => named("contact").filter(is_ours).all(is_over),
            None => named("registration").next().is_some() && named("registration").all(is_over),
        }
    }
}

fn follow_state(subscription: &mut Subscription, now: Moment, fields: &Fields) {
    let seconds =
        |name| Some(Duration::from_secs(leading_number(&fields.param("Subscription-State", name)?)?.into()));
    if fields.token("Subscription-State").is_some_and(|state| state == "terminated") {
        let wait = match fields.param("Subscription-State", "reason").as_deref() {
            Some("deactivated" | "timeout") => AFTER_TERMINATION,
            Some("rejected" | "noresource" | "invariant") => LIFETIME,
            _ => seconds("retry-after").unwrap_or(AFTER_FAILURE).max(AFTER_TERMINATION),
        };
        subscription.end(now + wait);
    } else if let (State::Resting { until }, Some(left)) = (&mut subscription.state, seconds("expires")) {
        *until = (*until).min(now + (left * 3 / 4).max(Duration::from_secs(1)));
    }
}
