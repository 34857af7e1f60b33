//! Requests and responses.

use bytes::Bytes;

use super::{Body, Fields, Method, Uri};
use crate::base::printable;

#[derive(Debug, Clone)]
pub enum Message {
    Request(Request),
    Response(Response),
}

#[derive(Debug, Clone)]
pub struct Request {
    pub method: Method,
    pub target: Uri,
    pub fields: Fields,
    pub body: Bytes,
}

#[derive(Debug, Clone)]
pub struct Response {
    pub status: u16,
    pub reason: String,
    pub fields: Fields,
    pub body: Bytes,
}

impl Message {
    pub fn fields(&self) -> &Fields {
        match self {
            Self::Request(request) => &request.fields,
            Self::Response(response) => &response.fields,
        }
    }
}

impl Request {
    pub fn new(method: Method, target: &str) -> Self {
        let mut fields = Fields::default();
        // The transaction fills it in.
        fields.add("Via", "");
        fields.add("Max-Forwards", 70);
        Self { method, target: Uri(target.to_owned()), fields, body: Bytes::new() }
    }

    pub fn set_body(&mut self, content_type: &str, body: impl Into<Bytes>) {
        self.fields.set("Content-Type", content_type);
        self.body = body.into();
    }

    pub fn content(&self) -> Body {
        Body::read(&self.fields, &self.body)
    }

    pub fn to_bytes(&self, compact: bool) -> Bytes {
        write(&format!("{} {} SIP/2.0", self.method, self.target.0), &self.fields, &self.body, compact)
    }
}

impl Response {
    /// `tag` is ours, for a request whose To has none.
    pub fn to(request: &Request, status: u16, tag: &str) -> Self {
        let mut fields = Fields::default();
        for name in ["Via", "From", "To", "Call-ID", "CSeq", "Session-ID"] {
            fields.copy(&request.fields, name);
        }
        if let Some(to) = fields.text("To").filter(|_| status > 100 && fields.tag("To").is_none()) {
            fields.set("To", format!("{};tag={tag}", to.trim_end_matches(';')));
        }
        Self { status, reason: phrase(status).to_owned(), fields, body: Bytes::new() }
    }

    pub fn with(mut self, name: &'static str, value: impl std::fmt::Display) -> Self {
        self.fields.add(name, value);
        self
    }

    pub fn set_body(&mut self, content_type: &str, body: impl Into<Bytes>) {
        self.fields.set("Content-Type", content_type);
        self.body = body.into();
    }

    pub fn content(&self) -> Body {
        Body::read(&self.fields, &self.body)
    }

    pub fn is_final(&self) -> bool {
        self.status >= 200
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Such as `486 Busy Here`, fit for a log.
    pub fn summary(&self) -> String {
        format!("{} {}", self.status, printable(&self.reason, 80)).trim_end().to_owned()
    }

    pub fn to_bytes(&self, compact: bool) -> Bytes {
        write(&format!("SIP/2.0 {} {}", self.status, self.reason), &self.fields, &self.body, compact)
    }
}

fn write(start: &str, fields: &Fields, body: &[u8], compact: bool) -> Bytes {
    let mut out = format!("{start}\r\n").into_bytes();
    fields.write(compact, &mut out);
    out.extend(format!("{}: {}\r\n\r\n", if compact { "l" } else { "Content-Length" }, body.len()).bytes());
    out.extend(body);
    out.into()
}

/// For the codes that we send.
fn phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        183 => "Session Progress",
        200 => "OK",
        202 => "Accepted",
        302 => "Moved Temporarily",
        400 => "Bad Request",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        406 => "Not Acceptable",
        408 => "Request Timeout",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        422 => "Session Interval Too Small",
        433 => "Anonymity Disallowed",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        489 => "Bad Event",
        491 => "Request Pending",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        503 => "Service Unavailable",
        505 => "Version Not Supported",
        513 => "Message Too Large",
        580 => "Precondition Failure",
        603 => "Decline",
        _ => "",
    }
}
