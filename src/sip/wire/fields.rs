//! A message's headers, by name.

use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use sipx_sip::{Header, HeaderName, Headers, Method};

use super::syntax::{self, Address, Via, leading_number};

#[derive(Debug, Clone, Default)]
pub struct Fields(pub(in crate::sip) Headers);

fn key(name: &'static str) -> HeaderName {
    HeaderName::parse(&Bytes::from_static(name.as_bytes()))
}

/// Some equipment sends names in Latin-1.
fn decode(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.trim().to_owned(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.trim().to_owned(),
    }
}

/// No value can break out of its line.
fn header(name: &'static str, value: impl Display) -> Option<Header> {
    Header::build(key(name), value.to_string().replace(|c: char| c.is_ascii_control(), " ")).ok()
}

impl Fields {
    /// Each header of this name, whole.
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = String> {
        let key = key(name);
        self.0.iter().filter(move |header| *header.name() == key).map(|header| decode(&header.value()))
    }

    pub fn text(&self, name: &'static str) -> Option<String> {
        self.all(name).next()
    }

    pub fn contains(&self, name: &'static str) -> bool {
        self.0.get(&key(name)).is_some()
    }

    /// The entries of all headers of this name.
    pub fn list(&self, name: &'static str) -> Vec<String> {
        let entries = |value: String| syntax::split(&value, ',').map(str::to_owned).collect::<Vec<_>>();
        self.all(name).flat_map(entries).filter(|entry| !entry.is_empty()).collect()
    }

    pub fn lists(&self, name: &'static str, token: &str) -> bool {
        self.list(name).iter().any(|entry| entry.eq_ignore_ascii_case(token))
    }

    /// Whether the sender can use this extension.
    pub fn supports(&self, option: &str) -> bool {
        self.lists("Supported", option) || self.lists("Require", option)
    }

    /// The value up to its first `;`, in lower case.
    pub fn token(&self, name: &'static str) -> Option<String> {
        Some(self.text(name)?.split(';').next()?.trim().to_ascii_lowercase())
    }

    pub fn param(&self, name: &'static str, parameter: &str) -> Option<String> {
        syntax::param(&self.text(name)?, parameter)
    }

    /// From a header of the form `a=1, b="2"`.
    pub fn listed_value(&self, name: &'static str, entry: &str) -> Option<String> {
        syntax::listed_value(&self.text(name)?, entry)
    }

    pub fn number(&self, name: &'static str) -> Option<u32> {
        leading_number(&self.text(name)?)
    }

    pub fn seconds(&self, name: &'static str) -> Option<Duration> {
        self.number(name).map(|seconds| Duration::from_secs(seconds.into()))
    }

    pub fn addresses(&self, name: &'static str) -> Vec<Address> {
        self.list(name).iter().filter_map(|entry| Address::parse(entry)).collect()
    }

    /// Of a header that holds one address, whose name may have a comma without quotes.
    pub fn address(&self, name: &'static str) -> Option<Address> {
        Address::parse(&self.text(name)?)
    }

    pub fn tag(&self, name: &'static str) -> Option<String> {
        self.address(name)?.param("tag")
    }

    pub fn call_id(&self) -> String {
        self.text("Call-ID").unwrap_or_default()
    }

    pub fn sequence(&self) -> u32 {
        self.number("CSeq").unwrap_or(0)
    }

    pub fn sequence_method(&self) -> Option<Method> {
        let value = self.text("CSeq")?;
        Some(Method::parse(&Bytes::from(value.split_whitespace().nth(1)?.to_owned())))
    }

    pub fn top_via(&self) -> Option<Via> {
        Some(Via(syntax::split(&self.text("Via")?, ',').next()?.to_owned()))
    }

    pub fn add(&mut self, name: &'static str, value: impl Display) {
        if let Some(header) = header(name, value) {
            self.0.push(header);
        }
    }

    pub fn add_if(&mut self, condition: bool, name: &'static str, value: impl Display) {
        if condition {
            self.add(name, value);
        }
    }

    pub fn add_each(&mut self, name: &'static str, values: impl IntoIterator<Item = impl Display>) {
        values.into_iter().for_each(|value| self.add(name, value));
    }

    /// Adds an entry to the list in the header of this name.
    pub fn append(&mut self, name: &'static str, entry: &str) {
        let mut entries = self.list(name);
        if !entries.iter().any(|known| known == entry) {
            entries.push(entry.to_owned());
        }
        self.set(name, entries.join(", "));
    }

    /// Takes the place of the first header of this name, or else comes last.
    pub fn set(&mut self, name: &'static str, value: impl Display) {
        let key = key(name);
        let place = self.0.iter().position(|header| *header.name() == key).unwrap_or(self.0.len());
        self.0.remove_first(&key);
        if let Some(header) = header(name, value) {
            self.0.insert(place, header);
        }
    }

    pub fn set_top_via(&mut self, hop: &str) {
        let first = self.text("Via").unwrap_or_default();
        let hops: Vec<_> = std::iter::once(hop).chain(syntax::split(&first, ',').skip(1)).collect();
        self.set("Via", hops.join(", "));
    }

    pub fn remove(&mut self, name: &'static str) {
        self.0.remove_all(&key(name));
    }

    /// Byte for byte.
    pub fn copy(&mut self, from: &Self, name: &'static str) {
        from.0.get_all(&key(name)).for_each(|header| self.0.push(header.clone()));
    }

    /// Writes all but Content-Length, which the body decides.
    pub(super) fn write(&self, compact: bool, out: &mut Vec<u8>) {
        for header in self.0.iter().filter(|header| *header.name() != HeaderName::ContentLength) {
            // The short forms of the extensions are not understood everywhere.
            match header.name().compact().filter(|letter| compact && b"cfikmtv".contains(letter)) {
                Some(letter) => out.push(letter),
                None => out.extend(header.name().canonical()),
            }
            out.extend(b": ");
            out.extend(header.value().trim_ascii());
            out.extend(b"\r\n");
        }
    }
}
