//! Keeps a router's mapping open, and notices when our address changes.

use std::time::Duration;

use bytes::Bytes;

use super::{Link, Stage};
use crate::sip::Io;
use crate::sip::transaction::{Exchange, Outcome, Reply};
use crate::sip::wire::{Method, Request};

impl Link {
    pub(super) fn schedule_keep_alive(&mut self, exchange: &mut Exchange) {
        let interval = Duration::from_secs(self.account.profile.keep_alive_seconds.into());
        self.keep_alive_at =
            (!interval.is_zero()).then(|| exchange.now + exchange.between(interval * 4 / 5, interval));
    }

    pub(super) fn keep_alive(&mut self, exchange: &mut Exchange) {
        let Some(path) = self.path.filter(|_| self.keep_alive_at.is_some_and(|at| at <= exchange.now)) else {
            return;
        };
        self.schedule_keep_alive(exchange);
        exchange.io(self.route(path).open());
        if path.contact == path.local {
            return exchange.io(Io::Send { flow: path.flow, bytes: Bytes::from_static(b"\r\n\r\n") });
        }
        // Behind a router, only an answer can tell us our public address.
        let domain = format!("sip:{}", self.account.domain);
        let mut request = Request::new(Method::Options, &domain);
        request
            .fields
            .add("From", format!("<{}>;tag={}", self.account.address_of_record(), exchange.token()));
        request.fields.add("To", format!("<{domain}>"));
        request.fields.add("Call-ID", exchange.token());
        request.fields.add("CSeq", "1 OPTIONS");
        self.send(exchange, None, path, request);
    }

    pub(super) fn keep_alive_replied(&mut self, exchange: &mut Exchange, reply: &Reply) {
        let path = reply.route.path;
        let seen = reply.response.fields.top_via().and_then(|via| via.seen_from());
        let is_lost = reply.outcome != Outcome::Answered || seen.is_some_and(|seen| seen != path.contact);
        if is_lost
            && self.path == Some(path)
            && self.binding.is_some()
            && matches!(self.stage, Stage::Resting { .. })
        {
            self.begin(exchange);
        }
    }
}
