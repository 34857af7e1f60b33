//! REGISTER (RFC 3261 section 10).

use std::time::Duration;

use super::{ALLOW, Binding, Link, MMTEL_TAG, Stage, retry_after};
use crate::sip::Io;
use crate::sip::net::Path;
use crate::sip::profile::AfterForbidden;
use crate::sip::transaction::{Exchange, Outcome, Reply};
use crate::sip::wire::{Fields, Method, Request, Uri, leading_number};

/// With another server to try, five unanswered datagrams are enough.
pub const FAILOVER_PATIENCE: Duration = Duration::from_secs(8);
/// For a longer interval or a corrected Contact, within one attempt.
const MAX_REPEATS: u8 = 3;
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Registration {
    call_id: String,
    tag: String,
    sequence: u32,
    /// From a 423.
    least_seconds: u32,
    /// The URI that the registrar last accepted.
    contact: Option<String>,
    /// In a row.
    refusals: u32,
}

impl Registration {
    pub fn new(exchange: &mut Exchange) -> Self {
        let call_id = exchange.token() + &exchange.token();
        Self { call_id, tag: exchange.token(), sequence: 0, least_seconds: 0, contact: None, refusals: 0 }
    }

    pub fn forgive(&mut self) {
        self.refusals = 0;
    }

    pub fn note_sequence(&mut self, request: &Fields) {
        if request.call_id() == self.call_id {
            self.sequence = self.sequence.max(request.sequence());
        }
    }

    pub fn is_our_contact(&self, uri: &Uri) -> bool {
        let ours = self.contact.clone().map(Uri);
        ours.is_some_and(|ours| ours.user() == uri.user() && ours.server() == uri.server())
    }
}

impl Link {
    fn wanted_seconds(&self) -> u32 {
        self.account.profile.register_seconds.max(self.registration.least_seconds)
    }

    fn registration_request(&mut self, path: Path, seconds: u32) -> Request {
        let (account, address) = (self.account.clone(), self.account.address_of_record());
        let contact = self.contact_uri(path, &account.registered_user());
        self.registration.sequence += 1;
        let mut request = Request::new(Method::Register, &format!("sip:{}", account.domain));
        let fields = &mut request.fields;
        fields.add("From", format!("<{address}>;tag={}", self.registration.tag));
        fields.add("To", format!("<{address}>"));
        fields.add("Call-ID", &self.registration.call_id);
        fields.add("CSeq", format!("{} REGISTER", self.registration.sequence));
        let instance =
            account.instance.as_ref().map(|urn| format!(";+sip.instance=\"<{urn}>\"")).unwrap_or_default();
        let mmtel = if account.profile.mmtel { format!(";{MMTEL_TAG}") } else { String::new() };
        fields.add("Contact", format!("<{contact}>{instance}{mmtel}"));
        if let Some(stale) = self
            .registration
            .contact
            .as_ref()
            .filter(|old| account.profile.correct_contact && **old != contact)
        {
            fields.add("Contact", format!("<{stale}>;expires=0"));
        }
        fields.add("Expires", seconds);
        fields.add("Supported", "path");
        fields.add("Allow", ALLOW);
        self.add_session_id(fields);
        request
    }

    pub(super) fn register(&mut self, exchange: &mut Exchange, path: Path, repeats: u8) {
        let request = self.registration_request(path, self.wanted_seconds());
        let id = self.send(exchange, None, path, request);
        let patience = self.servers.has_untried().then_some(exchange.now + FAILOVER_PATIENCE);
        self.stage = Stage::Registering { path, id, patience, repeats };
    }

    pub(super) fn stop_registering(&mut self, exchange: &mut Exchange) {
        if let Stage::Registering { id, .. } = self.stage {
            exchange.abandon(id);
        }
    }

    /// Removes our binding, and does nothing more.
    pub fn retire(&mut self, exchange: &mut Exchange) {
        let under_way = if let Stage::Registering { path, .. } = self.stage { Some(path) } else { None };
        self.stop_registering(exchange);
        self.unsubscribe(exchange);
        if let Some(path) = self.path.filter(|_| self.binding.is_some()).or(under_way) {
            let request = self.registration_request(path, 0);
            self.send(exchange, None, path, request);
        }
        self.unbind();
        self.stage = Stage::Still;
    }

    pub(super) fn registrar_replied(&mut self, exchange: &mut Exchange, reply: &Reply) {
        let Stage::Registering { path, id, repeats, .. } = self.stage else { return };
        if id != reply.id {
            return;
        }
        let least =
            reply.response.fields.number("Min-Expires").filter(|&least| least > self.wanted_seconds());
        match (reply.response.status, least) {
            (200..300, _) => self.accepted(exchange, reply, path, repeats),
            (423, Some(least)) if repeats < MAX_REPEATS => {
                self.registration.least_seconds = least;
                self.register(exchange, path, repeats + 1);
            }
            (300..400 | 408 | 480 | 500..600, _) => {
                self.note_overload(exchange.now, reply);
                if reply.outcome != Outcome::Answered
                    && self.path.is_some_and(|bound| bound.flow == path.flow)
                {
                    self.unbind();
                }
                if reply.outcome == Outcome::TimedOut {
                    exchange.io(Io::Close(path.flow));
                }
                self.server_failed(exchange, path.flow, reply.failure());
            }
            _ => self.refused(exchange, reply, path),
        }
    }

    fn accepted(&mut self, exchange: &mut Exchange, reply: &Reply, path: Path, repeats: u8) {
        let fields = &reply.response.fields;
        self.registration.contact = Some(self.contact_uri(path, &self.account.registered_user()));
        let seen = fields.top_via().and_then(|via| via.seen_from()).filter(|&seen| seen != path.contact);
        if let Some(contact) = seen.filter(|_| self.account.profile.correct_contact && repeats < MAX_REPEATS)
        {
            return self.register(exchange, Path { contact, ..path }, repeats + 1);
        }
        let contacts = fields.addresses("Contact");
        let ours = contacts.iter().find(|contact| self.registration.is_our_contact(&contact.uri));
        let expiry = |contact: &crate::sip::wire::Address| leading_number(&contact.param("expires")?);
        // A border controller may have rewritten our Contact beyond recognition.
        let seconds =
            ours.and_then(expiry).or(fields.number("Expires")).or(contacts.iter().filter_map(expiry).min());
        let granted = Duration::from_secs(seconds.unwrap_or(self.wanted_seconds()).into());
        if granted.is_zero() {
            self.unbind();
            return self.server_failed(exchange, path.flow, "the registrar granted no time".to_owned());
        }
        let identities =
            fields.addresses("P-Associated-URI").iter().filter_map(|address| address.uri.user()).collect();
        let binding = Binding {
            expires: exchange.now + granted,
            service_route: fields.list("Service-Route"),
            identities,
        };
        let anew = self.binding.replace(binding).is_none();
        self.registration.refusals = 0;
        // 3GPP TS 24.229 5.1.1.4.1.
        let refresh = if granted > 20 * MINUTE { granted - 10 * MINUTE } else { granted / 2 };
        self.stage = Stage::Resting { until: exchange.now + refresh };
        self.come_up(exchange, path, anew);
    }

    /// Trying too often gets an account locked, so these waits are long.
    fn refused(&mut self, exchange: &mut Exchange, reply: &Reply, path: Path) {
        let status = reply.response.status;
        let hint = match status {
            401 | 407 => "; check `user` and `password`",
            403 | 404 => "; check `number`, `user` and `password`",
            _ => "",
        };
        self.error = Some(format!("registration refused with {}{hint}", reply.failure()));
        self.unbind();
        // Some networks hold a refusal against the connection.
        exchange.io(Io::Close(path.flow));
        self.registration.refusals += 1;
        let wait = match (retry_after(&reply.response.fields), status, self.account.profile.after_forbidden) {
            (Some(wait), ..) => wait.max(Duration::from_secs(1)),
            (None, 403, AfterForbidden::WaitLong) if self.registration.refusals == 1 => MINUTE / 4,
            (None, 403, AfterForbidden::WaitLong) => exchange.between(30 * MINUTE, 60 * MINUTE),
            (None, ..) => {
                let least = (MINUTE / 4 * (1 << self.registration.refusals.min(8))).min(45 * MINUTE);
                exchange.between(least, least * 5 / 4)
            }
        };
        self.stage = Stage::Resting { until: exchange.now + wait };
    }
}
