//! An account, and the addresses that follow from it.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::Profile;
use super::profile::RegisterAs;
use super::wire::escape_user;
use crate::base::Secret;
use crate::dialplan::Numbering;

#[derive(Debug, Clone, PartialEq)]
pub struct Account {
    pub name: String,
    pub number: String,
    /// The numbers of its lines.
    pub line_numbers: Vec<String>,
    pub numbering: Numbering,
    pub domain: Server,
    pub proxy: Option<Server>,
    pub user: String,
    pub password: Secret,
    /// Addresses that may send us requests, beside the servers that we locate.
    pub trusted: Vec<IpNet>,
    /// Certificates in PEM that replace the system's.
    pub authorities: Option<Arc<[u8]>>,
    /// The name that the server's certificate must bear.
    pub tls_name: String,
    /// The URN for `+sip.instance`.
    pub instance: Option<String>,
    pub location: Option<Location>,
    pub profile: Profile,
}

/// Where the telephones are, for emergency calls.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Location {
    /// Latitude and longitude in degrees (WGS 84).
    pub point: Option<(f64, f64)>,
    /// Elements of RFC 5139 with their values, in the order of its schema.
    pub civic: Vec<(&'static str, String)>,
}

/// A name or an address, and perhaps a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Server {
    /// Without brackets.
    pub host: String,
    pub port: Option<u16>,
}

impl Server {
    pub fn parse(text: &str) -> Option<Self> {
        let (host, port) = match text.strip_prefix('[') {
            Some(bracketed) => {
                bracketed.split_once(']').filter(|(host, _)| host.parse::<IpAddr>().is_ok())?
            }
            None if text.parse::<IpAddr>().is_ok() => (text, ""),
            None => text.split_at(text.find(':').unwrap_or(text.len())),
        };
        let port = match port.trim() {
            "" => None,
            port => Some(port.strip_prefix(':')?.trim().parse().ok().filter(|&port| port != 0)?),
        };
        let host = host.trim().trim_end_matches('.').to_ascii_lowercase();
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let is_name = host.len() <= 253 && host.split('.').all(is_label);
        (is_name || host.parse::<IpAddr>().is_ok()).then_some(Self { host, port })
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address() {
            Some(IpAddr::V6(address)) => write!(f, "[{address}]")?,
            _ => f.write_str(&self.host)?,
        }
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl Account {
    /// The user part of the address that is registered.
    pub(super) fn registered_user(&self) -> String {
        self.own_user(&self.number)
    }

    /// The user part that stands for one of our numbers.
    pub(super) fn own_user(&self, number: &str) -> String {
        match self.profile.register_as {
            RegisterAs::Number => self.numbering.global(number),
            RegisterAs::User if self.user == self.number => number.to_owned(),
            // A digest name may carry a domain of its own.
            RegisterAs::User => self.user.split('@').next().unwrap_or_default().to_owned(),
        }
    }

    pub(super) fn address_of_record(&self) -> String {
        format!("sip:{}@{}", escape_user(&self.registered_user()), self.domain)
    }

    /// The URI of a user or a global number in our domain.
    pub(super) fn identity_uri(&self, user: &str) -> String {
        let phone = if self.profile.user_phone && user.starts_with('+') { ";user=phone" } else { "" };
        format!("sip:{}@{}{phone}", escape_user(user), self.domain)
    }

    pub(super) fn dialled_uri(&self, number: &str) -> String {
        let mut user = escape_user(number);
        if !self.profile.escape_hash {
            user = user.replace("%23", "#");
        }
        if self.profile.phone_context && !number.starts_with('+') {
            user += &format!(";phone-context={}", self.domain.host);
        }
        // `user=phone` promises a number without the keys A to D.
        let is_phone = self.profile.user_phone && !number.contains(|c: char| c.is_ascii_alphabetic());
        format!("sip:{user}@{}{}", self.domain, if is_phone { ";user=phone" } else { "" })
    }

    /// The number of a line that `user` stands for.
    pub(super) fn line_number(&self, user: &str) -> Option<&String> {
        self.line_numbers.iter().find(|number| self.numbering.same(number, user))
    }

    pub(super) fn is_own_user(&self, user: &str) -> bool {
        user == self.registered_user() || self.numbering.same(user, &self.number)
    }
}
