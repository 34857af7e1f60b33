//! The grammar within header values.

use std::net::{IpAddr, SocketAddr};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::sip::Server;

const HEADER_ESCAPES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const USER_ESCAPES: &AsciiSet = &HEADER_ESCAPES.remove(b'*').remove(b'+');

pub fn escape_user(text: &str) -> String {
    utf8_percent_encode(text, USER_ESCAPES).to_string()
}

/// For a header that rides in a URI.
pub fn escape_header(text: &str) -> String {
    utf8_percent_encode(text, HEADER_ESCAPES).to_string()
}

fn unescape(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn unquote(text: &str) -> String {
    let Some(inner) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return text.to_owned();
    };
    let mut symbols = inner.chars();
    std::iter::from_fn(|| symbols.next().and_then(|c| if c == '\\' { symbols.next() } else { Some(c) }))
        .collect()
}

/// Splits at each `separator` that is outside quotes and angle brackets.
pub(super) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut in_quotes, mut in_brackets, mut escaped) = (false, false, false);
    let is_separator = move |c: char| {
        let splits = c == separator && !in_quotes && !in_brackets;
        match c {
            _ if escaped => escaped = false,
            '\\' if in_quotes => escaped = true,
            '"' if !in_brackets => in_quotes = !in_quotes,
            '<' | '>' if !in_quotes => in_brackets = c == '<',
            _ => {}
        }
        splits
    };
    text.split(is_separator).map(str::trim)
}

fn find_pair<'a>(pairs: impl Iterator<Item = &'a str>, name: &str) -> Option<&'a str> {
    pairs
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .find(|(key, _)| key.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim())
}

/// The value of `;name=value`, which is empty for a bare `;name`.
pub fn param(value: &str, name: &str) -> Option<String> {
    find_pair(split(value, ';').skip(1), name).map(unquote)
}

/// The value of `name=value` in a list with commas.
pub(super) fn listed_value(value: &str, name: &str) -> Option<String> {
    find_pair(split(value, ','), name).map(unquote)
}

/// The digits at the start. Too large a number becomes the largest.
pub fn leading_number(value: &str) -> Option<u32> {
    let digits = value.trim_start().split(|c: char| !c.is_ascii_digit()).next()?;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(u32::MAX))
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Uri(pub String);

impl Uri {
    pub fn scheme(&self) -> String {
        self.0.split(':').next().unwrap_or_default().to_ascii_lowercase()
    }

    /// The user part, and all that follows it.
    fn halves(&self) -> (Option<&str>, &str) {
        let rest = self.0.split_once(':').map_or("", |(_, rest)| rest);
        match (self.scheme().as_str(), rest.split_once('@')) {
            ("tel", _) => (Some(rest), rest),
            ("sip" | "sips", Some((user, host))) => (Some(user), host),
            _ => (None, rest),
        }
    }

    /// Decoded, and without parameters. A telephone number loses its visual separators, and gains
    /// a `phone-context` that is a global prefix (RFC 3966).
    pub fn user(&self) -> Option<String> {
        let whole = self.halves().0?;
        let user = unescape(whole.split([';', ':']).next()?);
        let is_number = |text: &str| text.chars().all(|c| c.is_ascii_digit() || "+*#-.()".contains(c));
        if !is_number(&user) {
            return Some(user);
        }
        let context = param(whole, "phone-context").map(|context| unescape(&context));
        let prefix =
            context.filter(|context| context.starts_with('+') && !user.starts_with(['+', '0', '*', '#']));
        // A short number in such a context is an extension, not the tail of a public number.
        let prefix = prefix.filter(|prefix| prefix.len() + user.len() > 9).unwrap_or_default();
        Some((prefix + &user).replace(['-', '.', '(', ')'], "")).filter(|user| !user.is_empty())
    }

    pub fn server(&self) -> Option<Server> {
        let is_sip = matches!(self.scheme().as_str(), "sip" | "sips");
        Server::parse(self.halves().1.split([';', '?']).next().filter(|_| is_sip)?)
    }

    pub fn param(&self, name: &str) -> Option<String> {
        param(self.halves().1.split('?').next()?, name)
    }

    pub fn header(&self, name: &str) -> Option<String> {
        find_pair(self.halves().1.split_once('?')?.1.split('&'), name).map(unescape)
    }

    pub fn without_headers(&self) -> &str {
        let headers = self.halves().1.split_once('?').map_or(0, |(_, headers)| headers.len() + 1);
        &self.0[..self.0.len() - headers]
    }
}

/// `"Name" <uri>;parameters`, in any of its forms.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    pub name: Option<String>,
    pub uri: Uri,
    /// With the leading `;`.
    params: String,
}

impl Address {
    pub fn parse(value: &str) -> Option<Self> {
        let value = value.trim();
        let name = split(value, '<').next()?;
        let (name, uri, params) = match value[name.len()..].trim_start().strip_prefix('<') {
            Some(rest) => rest.split_once('>').map(|(uri, params)| (name, uri, params))?,
            None => {
                let (uri, params) = value.split_at(value.find(';').unwrap_or(value.len()));
                ("", uri, params)
            }
        };
        let uri = uri.trim();
        // It may become the target of a request line.
        let is_uri =
            uri.contains(':') && !uri.contains(|c: char| c.is_whitespace() || c.is_control() || c == '<');
        let name = Some(unquote(name)).filter(|name| !name.trim().is_empty());
        is_uri.then(|| Self { name, uri: Uri(uri.to_owned()), params: params.to_owned() })
    }

    pub fn param(&self, name: &str) -> Option<String> {
        param(&self.params, name)
    }
}

/// One hop of a Via header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Via(pub String);

impl Via {
    pub fn sent_by(&self) -> Option<Server> {
        let after_protocol = split(&self.0, ';').next()?.rsplit('/').next()?.trim_start();
        Server::parse(after_protocol.split_once(char::is_whitespace)?.1.trim())
    }

    pub fn branch(&self) -> Option<String> {
        param(&self.0, "branch")
    }

    /// Where the next hop says that our request came from (RFC 3581).
    pub fn seen_from(&self) -> Option<SocketAddr> {
        let sent_by = self.sent_by()?;
        let received =
            param(&self.0, "received").and_then(|text| text.trim_matches(['[', ']']).parse::<IpAddr>().ok());
        let port = param(&self.0, "rport").and_then(|port| port.parse().ok());
        Some(SocketAddr::new(received.or(sent_by.address())?, port.or(sent_by.port)?))
    }

    /// With the source of the request written in (RFC 3261 18.2.1).
    pub fn stamped(&self, source: SocketAddr) -> String {
        let wants_port = param(&self.0, "rport").is_some();
        if !wants_port && self.sent_by().and_then(|server| server.address()) == Some(source.ip()) {
            return self.0.clone();
        }
        let is_stamp = |part: &str| {
            ["rport", "received"].iter().any(|name| find_pair([part].into_iter(), name).is_some())
        };
        let kept: Vec<_> = split(&self.0, ';').filter(|part| !part.is_empty() && !is_stamp(part)).collect();
        let port = if wants_port { format!(";rport={}", source.port()) } else { String::new() };
        format!("{}{port};received={}", kept.join(";"), source.ip())
    }
}
