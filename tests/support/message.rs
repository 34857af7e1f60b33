//! SIP messages as plain text.

use std::fmt;

#[derive(Clone, PartialEq, Eq, Default)]
pub struct Sip {
    pub start: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

const COMPACT: [(&str, &str); 8] = [
    ("v", "Via"),
    ("f", "From"),
    ("t", "To"),
    ("i", "Call-ID"),
    ("m", "Contact"),
    ("c", "Content-Type"),
    ("k", "Supported"),
    ("l", "Content-Length"),
];

/// The value of `;name=value` or of `name="value"`.
pub fn param<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.split([';', ',', ' '])
        .find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
        .map(|value| value.trim_matches(['"', '>']))
}

/// What stands between the angle brackets.
pub fn uri_in(address: &str) -> &str {
    address.split_once('<').and_then(|(_, rest)| rest.split_once('>')).unwrap().0
}

impl Sip {
    pub fn new(start: impl Into<String>) -> Self {
        Self { start: start.into(), ..Self::default() }
    }

    pub fn parse(bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes);
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let mut lines = head.split("\r\n");
        let mut message = Self { body: body.to_owned(), ..Self::new(lines.next().unwrap()) };
        for (name, value) in lines.map(|line| line.split_once(':').unwrap()) {
            let name = COMPACT.iter().find(|(short, _)| *short == name).map_or(name, |(_, long)| long);
            message.headers.push((name.to_owned(), value.trim().to_owned()));
        }
        assert_eq!(message.header("Content-Length"), body.len().to_string(), "{message:?}");
        message.without("Content-Length")
    }

    pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.headers.push((name.to_owned(), value.to_string()));
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(other, _)| !other.eq_ignore_ascii_case(name));
        self
    }

    pub fn set(self, name: &str, value: impl fmt::Display) -> Self {
        self.without(name).with(name, value)
    }

    pub fn with_body(self, content_type: &str, body: impl Into<String>) -> Self {
        Self { body: body.into(), ..self.set("Content-Type", content_type) }
    }

    pub fn with_sdp(self, sdp: impl Into<String>) -> Self {
        self.with_body("application/sdp", sdp)
    }

    pub fn without_body(self) -> Self {
        Self { body: String::new(), ..self.without("Content-Type") }
    }

    pub fn all(&self, name: &str) -> Vec<&str> {
        self.headers
            .iter()
            .filter(|(other, _)| other.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
            .collect()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).first().copied()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.get(name).unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.all(name).iter().flat_map(|value| value.split(',')).any(|entry| entry.trim() == token)
    }

    pub fn status(&self) -> Option<u16> {
        self.start.strip_prefix("SIP/2.0 ")?[..3].parse().ok()
    }

    /// Of a response too.
    pub fn method(&self) -> &str {
        self.header("CSeq").split_whitespace().nth(1).unwrap()
    }

    /// `INVITE`, or `200 INVITE`.
    pub fn kind(&self) -> String {
        self.status().map_or(self.method().to_owned(), |status| format!("{status} {}", self.method()))
    }

    pub fn sequence(&self) -> u32 {
        self.header("CSeq").split(' ').next().unwrap().parse().unwrap()
    }

    pub fn uri(&self) -> &str {
        self.start.split(' ').nth(1).unwrap()
    }

    pub fn tag(&self, name: &str) -> Option<&str> {
        param(self.header(name).rsplit('>').next()?, "tag")
    }

    pub fn branch(&self) -> &str {
        param(self.header("Via"), "branch").unwrap_or_default()
    }

    pub fn response(&self, status: u16, tag: &str) -> Self {
        let echoed = self
            .headers
            .iter()
            .filter(|(name, _)| ["Via", "From", "To", "Call-ID", "CSeq"].contains(&name.as_str()));
        let response =
            Self { headers: echoed.cloned().collect(), ..Self::new(format!("SIP/2.0 {status} Status")) };
        if self.tag("To").is_none() && status > 100 {
            response.set("To", format!("{};tag={tag}", self.header("To")))
        } else {
            response
        }
    }

    /// The rest of the first line of the body that begins so.
    pub fn sdp(&self, start: &str) -> Option<&str> {
        self.body.lines().find_map(|line| line.strip_prefix(start))
    }

    pub fn direction(&self) -> &str {
        ["sendonly", "recvonly", "inactive"]
            .into_iter()
            .find(|word| self.sdp(&format!("a={word}")).is_some())
            .unwrap_or("sendrecv")
    }

    pub fn payload_types(&self) -> Vec<u8> {
        self.sdp("m=audio ").unwrap().split(' ').skip(2).map(|number| number.parse().unwrap()).collect()
    }
}

impl fmt::Display for Sip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\r\n", self.start)?;
        self.headers.iter().try_for_each(|(name, value)| write!(f, "{name}: {value}\r\n"))?;
        write!(f, "Content-Length: {}\r\n\r\n{}", self.body.len(), self.body)
    }
}

impl fmt::Debug for Sip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{}", self.to_string().replace('\r', ""))
    }
}
