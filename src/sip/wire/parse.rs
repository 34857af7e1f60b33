//! Reads a message, forgiving the departures from the grammar that are common in the field.

use bytes::Bytes;
use sipx_sip::headers::{Address as StrictAddress, Via as StrictVia};
use sipx_sip::{Finding, Limits, parse_datagram};

use super::syntax::{self, Address, Uri};
use super::{Fields, Message, Request, Response};

pub const MAX_MESSAGE: usize = 64 * 1024;

#[derive(Debug)]
pub struct Malformed {
    /// A request that is whole enough to be refused, and the status for that.
    pub refusal: Option<(Box<Request>, u16)>,
}

pub fn parse(bytes: &[u8]) -> Result<Message, Malformed> {
    let bytes = bytes.trim_ascii_start();
    let (head, body) = split_head(bytes).unwrap_or((bytes.trim_ascii_end(), &[]));
    let mut lines = head.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let start = String::from_utf8_lossy(lines.next().unwrap_or_default());
    let headers: Vec<_> = lines.collect();
    match split_strictly(&repair_start(&start), &headers, body) {
        Some(sipx_sip::Message::Request(request)) => check_request(request, &start),
        Some(sipx_sip::Message::Response(response)) => check_response(response),
        None => {
            let too_large = bytes.len() > MAX_MESSAGE || headers.len() > Limits::datagram().max_headers;
            Err(Malformed {
                refusal: salvage(&start, &headers)
                    .map(|request| (request, if too_large { 513 } else { 400 })),
            })
        }
    }
}

/// At the first empty line, whichever way lines end.
pub(super) fn split_head(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    bytes.iter().enumerate().filter(|&(_, &byte)| byte == b'\n').find_map(|(at, _)| {
        let rest = &bytes[at + 1..];
        Some((&bytes[..at], rest.strip_prefix(b"\r\n").or(rest.strip_prefix(b"\n"))?))
    })
}

/// Whether the line is a header with one of these names.
pub(super) fn is_named(line: &[u8], names: &[&str]) -> bool {
    let name = line.split(|&byte| byte == b':').next().unwrap_or_default().trim_ascii_end();
    names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

fn split_strictly(start: &str, headers: &[&[u8]], body: &[u8]) -> Option<sipx_sip::Message> {
    let lines = [&[start.as_bytes()], headers, &[b"", body]].concat();
    parse_datagram(Bytes::from(lines.join(b"\r\n".as_slice())), &Limits::datagram()).ok()
}

fn repair_start(line: &str) -> String {
    match line.split(' ').collect::<Vec<_>>()[..] {
        ["SIP/2.0", status] => format!("SIP/2.0 {status} "),
        [method, target, version] if !method.starts_with("SIP/") => {
            format!("{method} {} {version}", repair_uri(target))
        }
        _ => line.to_owned(),
    }
}

/// A form that is only shown to the strict parser.
fn repair_uri(uri: &str) -> String {
    uri.trim_end_matches(';').replace('#', "%23").replace('_', "x")
}

/// The headers that a refusal needs, from a request that cannot be read as a whole.
fn salvage(start: &str, headers: &[&[u8]]) -> Option<Box<Request>> {
    let method = start.split_whitespace().next().filter(|method| !method.starts_with("SIP/"))?;
    let mut keeping = false;
    let needed = |line: &&[u8]| {
        if !line.first().is_some_and(u8::is_ascii_whitespace) {
            keeping = is_named(line, &["via", "v", "from", "f", "to", "t", "call-id", "i", "cseq"]);
        }
        keeping
    };
    let headers: Vec<_> = headers.iter().copied().filter(needed).take(32).collect();
    match split_strictly(&format!("{method} sip:invalid SIP/2.0"), &headers, &[])? {
        sipx_sip::Message::Request(request) => Some(Box::new(convert(request, "sip:invalid"))),
        sipx_sip::Message::Response(_) => None,
    }
}

fn convert(request: sipx_sip::Request, target: &str) -> Request {
    let body = request.body().clone();
    Request { method: request.method, target: Uri(target.to_owned()), fields: Fields(request.headers), body }
}

fn check_request(strict: sipx_sip::Request, start: &str) -> Result<Message, Malformed> {
    let findings = sipx_sip::validate_request(&strict);
    let request = convert(strict, start.split(' ').nth(1).unwrap_or_default());
    match findings.iter().find(|finding| !is_forgivable(finding, &request.fields)) {
        Some(finding) => Err(Malformed { refusal: Some((Box::new(request), finding.status())) }),
        None => Ok(Message::Request(request)),
    }
}

fn check_response(strict: sipx_sip::Response) -> Result<Message, Malformed> {
    let findings = sipx_sip::validate_response(&strict);
    let response = Response {
        status: strict.status.code(),
        reason: String::from_utf8_lossy(&strict.reason).into_owned(),
        body: strict.body().clone(),
        fields: Fields(strict.headers),
    };
    let is_sound = findings.iter().all(|finding| is_forgivable(finding, &response.fields));
    is_sound.then_some(Message::Response(response)).ok_or(Malformed { refusal: None })
}

fn is_forgivable(finding: &Finding, fields: &Fields) -> bool {
    match *finding {
        // RFC 2543 did without it.
        Finding::MissingRequiredHeader("Max-Forwards") => true,
        Finding::MalformedRequiredHeader(name @ ("From" | "To")) => fields.text(name).is_some_and(|value| {
            Address::parse(&value).is_some_and(|address| {
                let parameters = syntax::split(&value, ';').skip(1).filter(|part| !part.is_empty());
                let repaired = parameters
                    .fold(format!("<{}>", repair_uri(&address.uri.0)), |all, next| all + ";" + next);
                StrictAddress::parse(repaired.as_bytes(), name).is_ok()
            })
        }),
        Finding::MalformedRequiredHeader("Via") => {
            fields.all("Via").all(|value| StrictVia::parse_list(repair_uri(&value).as_bytes()).is_ok())
        }
        _ => false,
    }
}
