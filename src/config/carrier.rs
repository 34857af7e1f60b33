//! Carrier profiles: `carriers/*.toml`, and the same keys in an account.

use super::reader::{Table, Value};
use super::{Kind, Problem, Source};
use crate::sip::Profile;

#[derive(Debug, Clone, Default)]
pub struct Carrier {
    pub profile: Profile,
    pub country: Option<Source>,
    pub dialplan: Option<Source>,
}

macro_rules! profile_keys {
    ($($read:expr => $($key:ident)+;)+) => {
        pub const KEYS: &[&str] = &[$($(stringify!($key),)+)+];

        /// Overwrites what the table has a key for.
        pub fn apply(profile: &mut Profile, table: &Table) -> Result<(), Problem> {
            $($(table.set(stringify!($key), &mut profile.$key, $read)?;)+)+
            Ok(())
        }
    };
}

profile_keys! {
    Value::choice => transport ip_version large_requests register_as after_forbidden identity_header preconditions
        dtmf srtp forward transfer internal_calls;
    Value::flag => correct_contact register share_nonce watch_registration subscribe_messages mediasec
        assert_when_answering anonymous_from user_phone phone_context escape_hash proxy_in_route session_id
        reason_header mmtel emergency_urn reliable_ringing early_media_header early_media_unannounced
        modem_events v152 forward_as_caller carries_emergency_calls;
    |value| value.whole(0..=63) => dscp_signalling dscp_media;
    |value| value.whole(0..=3600) => keep_alive_seconds;
    |value| value.whole(2..=1_000_000) => register_seconds;
    |value| value.text().map(str::to_owned) => access_network;
    session_seconds => session_seconds;
    packet_ms => packet_ms;
    codecs => codecs;
}

fn session_seconds(value: &Value) -> Result<u32, Problem> {
    value
        .whole(0..=0)
        .or_else(|_| value.whole(90..=86_400))
        .map_err(|problem| problem.fix("0 leaves the timer to the other end"))
}

fn packet_ms(value: &Value) -> Result<u8, Problem> {
    Some(value.whole::<u8>(10..=60)?)
        .filter(|ms| ms % 10 == 0)
        .ok_or_else(|| value.problem("`packet_ms` must be a multiple of 10"))
}

fn codecs(value: &Value) -> Result<Vec<crate::base::Codec>, Problem> {
    let mut codecs = Vec::new();
    for codec in value.each(|item| item.choice())? {
        codecs.extend(Some(codec).filter(|codec| !codecs.contains(codec)));
    }
    Some(codecs)
        .filter(|codecs| !codecs.is_empty())
        .ok_or_else(|| value.problem("`codecs` is empty").fix("write codecs = [\"pcma\"]"))
}

impl Carrier {
    pub fn generic() -> Result<Self, Problem> {
        let mut carrier = Self::default();
        Kind::Carrier.shipped("generic").map_or(Ok(()), |source| carrier.overlay(&source, 0))?;
        Ok(carrier)
    }

    pub fn overlay(&mut self, source: &Source, depth: usize) -> Result<(), Problem> {
        source.parse(|root| {
            let table = root.table(&[&["extends", "country", "dialplan"], KEYS].concat())?;
            table.read("extends", |value| self.overlay(&Kind::Carrier.named_by(value, depth)?, depth + 1))?;
            table.set("country", &mut self.country, |value| Kind::Country.named_by(value, 0).map(Some))?;
            table.set("dialplan", &mut self.dialplan, |value| Kind::Plan.named_by(value, 0).map(Some))?;
            apply(&mut self.profile, &table)
        })
    }
}
