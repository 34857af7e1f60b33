//! Session timers (RFC 4028).

use std::time::Duration;

use crate::base::Moment;
use crate::sip::Profile;
use crate::sip::transaction::Received;
use crate::sip::wire::{Fields, Response};

pub const LEAST_INTERVAL: Duration = Duration::from_secs(90);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SessionTimer {
    pub interval: Duration,
    pub we_refresh: bool,
    since: Moment,
    refresh_at: Moment,
}

fn refresher_is(fields: &Fields, role: &str) -> bool {
    fields.param("Session-Expires", "refresher").is_some_and(|refresher| refresher.eq_ignore_ascii_case(role))
}

/// The 422 for a request whose interval is too short.
pub fn refusal(received: &Received) -> Option<Response> {
    let fields = &received.request.fields;
    let too_short = fields.seconds("Session-Expires").is_some_and(|interval| interval < LEAST_INTERVAL);
    (too_short && fields.supports("timer"))
        .then(|| received.response(422).with("Min-SE", LEAST_INTERVAL.as_secs()))
}

impl SessionTimer {
    fn new(now: Moment, interval: Duration, we_refresh: bool) -> Self {
        Self { interval, we_refresh, since: now, refresh_at: now + interval / 2 }
    }

    /// From the 2xx to our request. The roles are those of this transaction, not of the call.
    pub fn of_response(now: Moment, response: &Fields) -> Option<Self> {
        let interval = response.seconds("Session-Expires").filter(|interval| !interval.is_zero())?;
        Some(Self::new(now, interval.max(Duration::from_secs(2)), !refresher_is(response, "uas")))
    }

    /// Settles the terms for a request, and writes them into our 2xx.
    pub fn grant(now: Moment, request: &Fields, response: &mut Fields, profile: &Profile) -> Option<Self> {
        let ours =
            Some(Duration::from_secs(profile.session_seconds.into())).filter(|interval| !interval.is_zero());
        let ours = ours
            .filter(|_| request.supports("timer"))
            .map(|ours| ours.max(request.seconds("Min-SE").unwrap_or_default()));
        let interval = request.seconds("Session-Expires").or(ours)?.max(LEAST_INTERVAL);
        let we_refresh = !request.supports("timer") || refresher_is(request, "uas");
        response.add(
            "Session-Expires",
            format!("{};refresher={}", interval.as_secs(), if we_refresh { "uas" } else { "uac" }),
        );
        if request.supports("timer") {
            response.append("Require", "timer");
        }
        Some(Self::new(now, interval, we_refresh))
    }

    /// For a request of ours, which keeps the roles as they are.
    pub fn header(&self) -> String {
        format!("{};refresher={}", self.interval.as_secs(), if self.we_refresh { "uac" } else { "uas" })
    }

    pub fn refresh_at(&self) -> Option<Moment> {
        self.we_refresh.then_some(self.refresh_at)
    }

    /// A little early if the peer refreshes (section 10).
    pub fn expiry(&self) -> Moment {
        let margin =
            if self.we_refresh { Duration::ZERO } else { (self.interval / 3).min(Duration::from_secs(32)) };
        self.since + (self.interval - margin)
    }

    pub fn postpone_refresh(&mut self, now: Moment) {
        self.refresh_at = now + ((self.expiry() - now) / 2).max(Duration::from_secs(5));
    }
}
