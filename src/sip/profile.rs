//! A network's SIP rules. `carriers/generic.toml` explains each key, and gives its default.

use serde::Deserialize;

use crate::base::Codec;

#[derive(Debug, Clone, PartialEq, Default)]
pub struct Profile {
    pub transport: TransportChoice,
    pub ip_version: IpVersion,
    pub large_requests: LargeRequests,
    pub keep_alive_seconds: u16,
    pub correct_contact: bool,
    pub dscp_signalling: u8,
    pub dscp_media: u8,

    pub register: bool,
    pub register_seconds: u32,
    pub register_as: RegisterAs,
    pub after_forbidden: AfterForbidden,
    pub share_nonce: bool,
    pub watch_registration: bool,
    pub subscribe_messages: bool,
    pub mediasec: bool,

    pub identity_header: IdentityHeader,
    pub assert_when_answering: bool,
    pub anonymous_from: bool,
    pub user_phone: bool,
    pub phone_context: bool,
    pub escape_hash: bool,
    pub proxy_in_route: bool,
    pub session_id: bool,
    pub reason_header: bool,
    pub mmtel: bool,
    pub access_network: String,
    pub emergency_urn: bool,

    pub reliable_ringing: bool,
    pub early_media_header: bool,
    pub early_media_unannounced: bool,
    pub preconditions: Preconditions,
    pub session_seconds: u32,

    pub codecs: Vec<Codec>,
    pub packet_ms: u8,
    pub dtmf: Dtmf,
    pub v152: bool,
    pub modem_events: bool,
    pub srtp: Srtp,

    pub forward: Forward,
    pub forward_as_caller: bool,
    pub transfer: Transfer,
    pub internal_calls: InternalCalls,
    pub carries_emergency_calls: bool,
}

macro_rules! choices {
    ($($name:ident { $($variant:ident),+ })+) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name { #[default] $($variant),+ }
    )+};
}

choices! {
    TransportChoice { Auto, Udp, Tcp, Tls }
    IpVersion { Any, V4, V6 }
    LargeRequests { Tcp, Udp }
    RegisterAs { User, Number }
    AfterForbidden { BackOff, WaitLong }
    IdentityHeader { None, Preferred, Asserted }
    Preconditions { Passive, Active }
    Dtmf { Events, Audio, Info }
    Srtp { Off, Answer, Required }
    Forward { Redirect, Bridge }
    Transfer { Refer, Bridge }
    InternalCalls { Inside, Network }
}
