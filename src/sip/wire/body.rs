//! Message bodies, with `multipart` flattened (RFC 5621).

use bytes::Bytes;

use super::parse::{is_named, split_head};
use super::{Fields, param};

const MAX_NESTING: usize = 4;
const MAX_PARTS: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    /// In lower case, without parameters.
    pub content_type: String,
    /// The sender insists that we understand it.
    pub required: bool,
    pub bytes: Bytes,
}

#[derive(Debug, Default)]
pub struct Body {
    pub parts: Vec<Part>,
    /// It is nested too deeply, has too many parts, or lacks its boundary.
    pub broken: bool,
}

impl Body {
    pub(super) fn read(fields: &Fields, bytes: &Bytes) -> Self {
        let mut body = Self::default();
        let content_type = fields.text("Content-Type").unwrap_or_default();
        let content_type = match fields.token("Content-Encoding") {
            Some(encoding) if encoding != "identity" => "application/octet-stream",
            _ if content_type.is_empty() && bytes.starts_with(b"v=0") => "application/sdp",
            _ => &content_type,
        };
        body.take(content_type, fields.text("Content-Disposition"), bytes.clone(), 0);
        body
    }

    fn take(&mut self, content_type: &str, disposition: Option<String>, bytes: Bytes, depth: usize) {
        let kind: String = content_type.split(';').next().unwrap_or_default().split_whitespace().collect();
        let kind = kind.to_ascii_lowercase();
        if bytes.trim_ascii().is_empty() {
            return;
        }
        if !kind.starts_with("multipart/") {
            // A part that does not say is dropped if unknown; a whole body is not.
            let handling = disposition.and_then(|disposition| param(&disposition, "handling"));
            let required = handling.map_or(depth == 0, |handling| handling.eq_ignore_ascii_case("required"));
            self.broken |= self.parts.len() == MAX_PARTS;
            if !self.broken {
                self.parts.push(Part { content_type: kind, required, bytes });
            }
            return;
        }
        let Some(boundary) = param(content_type, "boundary").filter(|_| depth < MAX_NESTING) else {
            self.broken = true;
            return;
        };
        for part in split_parts(&bytes, &boundary) {
            let headless =
                part.strip_prefix(b"\r\n").or(part.strip_prefix(b"\n")).map(|rest| (&part[..0], rest));
            let Some((head, content)) = headless.or_else(|| split_head(part)) else { continue };
            let header = |names: &[&str]| {
                let line = head.split(|&byte| byte == b'\n').find(|line| is_named(line, names))?;
                Some(String::from_utf8_lossy(line).split_once(':')?.1.trim().to_owned())
            };
            let content_type = header(&["content-type", "c"]).unwrap_or_else(|| "text/plain".to_owned());
            self.take(&content_type, header(&["content-disposition"]), bytes.slice_ref(content), depth + 1);
        }
    }

    pub fn find(&self, content_type: &str) -> Option<&Bytes> {
        self.parts.iter().find(|part| part.content_type == content_type).map(|part| &part.bytes)
    }

    pub fn text(&self, content_type: &str) -> Option<String> {
        self.find(content_type).map(|bytes| String::from_utf8_lossy(bytes).into_owned())
    }

    /// Whether nothing but these types is required of us.
    pub fn needs_only(&self, known: &[&str]) -> bool {
        self.parts.iter().all(|part| !part.required || known.contains(&part.content_type.as_str()))
    }
}

fn split_parts<'a>(bytes: &'a [u8], boundary: &str) -> Vec<&'a [u8]> {
    let (mut parts, mut start, mut position) = (Vec::new(), None, 0);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let rest = line.strip_prefix(b"--").and_then(|line| line.strip_prefix(boundary.as_bytes()));
        if let Some(rest @ (b"" | b"--")) = rest.map(<[u8]>::trim_ascii) {
            parts.extend(start.map(|start| &bytes[start..position]));
            start = rest.is_empty().then_some(position + line.len());
        }
        position += line.len();
    }
    parts.extend(start.map(|start| &bytes[start..]));
    parts
}
