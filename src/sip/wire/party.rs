//! Who a message says is calling or answering.

use super::{Address, Fields};
use crate::base::{Caller, Diversion, ForwardKind, Identity, printable};

const MAX_TEXT: usize = 64;
const MAX_DIVERSIONS: usize = 16;
const UNKNOWN_USERS: [&str; 3] = ["unavailable", "unknown", "asterisk"];
const ANONYMOUS_USERS: [&str; 4] = ["anonymous", "restricted", "private", "withheld"];

/// P-Asserted-Identity, or else From (ITU-T Q.3612 7.2.4).
pub fn caller(fields: &Fields) -> Caller {
    let from = fields.address("From");
    let identity = if is_private(fields) || from.as_ref().is_some_and(is_anonymous) {
        Identity::Withheld
    } else {
        let asserted = fields.addresses("P-Asserted-Identity");
        identity(if asserted.is_empty() { from.as_slice() } else { &asserted }, from.as_ref())
    };
    let alert = fields.text("Alert-Info").map(|alert| printable(&alert, 4 * MAX_TEXT).to_lowercase());
    Caller { identity, diversions: diversions(fields), alert }
}

/// From the 200 to our INVITE (ITU-T Q.3612 7.2.6).
pub fn answerer(fields: &Fields) -> Option<Identity> {
    let asserted = fields.addresses("P-Asserted-Identity");
    if is_private(fields) || asserted.iter().any(is_anonymous) {
        return Some(Identity::Withheld);
    }
    (!asserted.is_empty()).then(|| identity(&asserted, None))
}

fn is_among(user: &str, words: &[&str]) -> bool {
    words.iter().any(|word| user.eq_ignore_ascii_case(word))
}

fn asks_for(privacy: &str, kinds: &[&str]) -> bool {
    privacy.split([';', ',']).any(|kind| is_among(kind.trim(), kinds))
}

fn is_private(fields: &Fields) -> bool {
    fields.all("Privacy").any(|privacy| asks_for(&privacy, &["id", "user", "header"]))
}

fn is_anonymous(address: &Address) -> bool {
    match address.uri.user() {
        Some(user) if is_among(&user, &UNKNOWN_USERS) => false,
        Some(user) if is_among(&user, &ANONYMOUS_USERS) => true,
        _ => address.uri.server().is_some_and(|server| server.host == "anonymous.invalid"),
    }
}

/// A network may assert an alias and a number. The number is the one that can be called back.
fn identity(addresses: &[Address], named_by: Option<&Address>) -> Identity {
    let users = addresses
        .iter()
        .filter_map(|address| address.uri.user())
        .filter(|user| !is_among(user, &UNKNOWN_USERS));
    let number =
        users.min_by_key(|user| user.contains(char::is_alphabetic)).map(|user| printable(&user, MAX_TEXT));
    let name = addresses.iter().chain(named_by).find_map(|address| address.name.as_deref());
    let is_name = |name: &&str| name.contains(char::is_alphabetic) && !is_among(name, &UNKNOWN_USERS);
    Identity::Known { number, name: name.filter(is_name).map(|name| printable(name.trim(), MAX_TEXT)) }
}

/// RFC 5806, or else RFC 7044.
fn diversions(fields: &Fields) -> Vec<Diversion> {
    let step = |address: &Address, kind, private| {
        Some(Diversion { from: printable(&address.uri.user()?, MAX_TEXT), kind, private })
    };
    let diverted = fields.addresses("Diversion");
    if !diverted.is_empty() {
        let steps = diverted.iter().flat_map(|address| {
            let kind = match address.param("reason").unwrap_or_default().to_ascii_lowercase().as_str() {
                "user-busy" => ForwardKind::Busy,
                "no-answer" => ForwardKind::NoReply,
                _ => ForwardKind::Always,
            };
            let private =
                address.param("privacy").is_some_and(|privacy| is_among(&privacy, &["full", "uri"]));
            let count = address.param("counter").and_then(|counter| counter.parse::<u8>().ok()).unwrap_or(1);
            std::iter::repeat_n(step(address, kind, private), count.max(1).into()).flatten()
        });
        return steps.take(MAX_DIVERSIONS).collect();
    }
    let all_private =
        fields.all("Privacy").any(|privacy| asks_for(&privacy, &["history", "header", "session"]));
    let history = fields.addresses("History-Info");
    // An entry with the same user as the one before is routing, not forwarding.
    let retargets = history.windows(2).rev().filter(|pair| {
        pair[1].uri.param("cause").is_some()
            || (pair[0].uri.user() != pair[1].uri.user() && pair[1].param("rc").is_none())
    });
    let steps = retargets.filter_map(|pair| {
        let cause =
            pair[1].uri.param("cause").or_else(|| super::param(&pair[0].uri.header("Reason")?, "cause"));
        let kind = match cause.as_deref() {
            Some("486") => ForwardKind::Busy,
            Some("408") => ForwardKind::NoReply,
            _ => ForwardKind::Always,
        };
        step(
            &pair[0],
            kind,
            all_private || pair[0].uri.header("Privacy").is_some_and(|privacy| privacy != "none"),
        )
    });
    steps.take(MAX_DIVERSIONS).collect()
}

/// One entry of a Diversion header.
pub fn diversion_value(uri: &str, kind: ForwardKind, private: bool) -> String {
    let reason = match kind {
        ForwardKind::Always => "unconditional",
        ForwardKind::Busy => "user-busy",
        ForwardKind::NoReply => "no-answer",
    };
    format!("<{uri}>;reason={reason};counter=1{}", if private { ";privacy=full" } else { "" })
}
