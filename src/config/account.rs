//! `[[account]]`.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;

use super::carrier::{self, Carrier};
use super::reader::{Table, Value};
use super::{Kind, Problem, Source};
use crate::base::{Codec, Secret};
use crate::dialplan::Numbering;
use crate::sip::profile::{Forward, RegisterAs, Transfer, TransportChoice};
use crate::sip::{Account, Location, Profile, Server};

const KEYS: [&str; 13] = [
    "name",
    "carrier",
    "number",
    "domain",
    "proxy",
    "user",
    "password",
    "password_file",
    "trusted",
    "ca_file",
    "tls_name",
    "instance",
    "location",
];
/// Our keys for the elements of RFC 5139, in the order of its schema.
const CIVIC: [(&str, &str); 8] = [
    ("country", "country"),
    ("state", "A1"),
    ("city", "A3"),
    ("street", "RD"),
    ("house_number", "HNO"),
    ("floor", "FLR"),
    ("name", "NAM"),
    ("postcode", "PC"),
];

/// An account whose country is not known yet.
pub struct Section<'a> {
    pub table: Table<'a>,
    pub name: &'a str,
    pub carrier: Carrier,
}

impl<'a> Section<'a> {
    pub fn open(value: &Value<'a>) -> Result<Self, Problem> {
        let table = value.table(&[&KEYS[..], carrier::KEYS].concat())?;
        let mut carrier = Carrier::generic()?;
        table.read("carrier", |value| carrier.overlay(&Kind::Carrier.named_by(value, 0)?, 0))?;
        carrier::apply(&mut carrier.profile, &table)?;
        Ok(Self { name: table.require("name", "\"home\"")?.word()?, table, carrier })
    }

    pub fn read(&self, numbering: &Numbering) -> Result<Account, Problem> {
        let (table, mut profile) = (&self.table, self.carrier.profile.clone());
        let number = number_or_user(&table.require("number", "\"+492214710001\"")?)?;
        let domain = server(&table.require("domain", "\"sip.example.net\"")?, &mut profile)?;
        let proxy = table.read("proxy", |value| server(value, &mut profile))?;
        let named_server = proxy.as_ref().filter(|proxy| proxy.address().is_none()).unwrap_or(&domain);
        Ok(Account {
            name: self.name.to_owned(),
            line_numbers: Vec::new(),
            numbering: numbering.clone(),
            user: table.read("user", user)?.unwrap_or_else(|| number.clone()),
            password: password(table)?.unwrap_or_default(),
            trusted: table.read("trusted", |value| value.each(network))?.unwrap_or_default(),
            authorities: table.read("ca_file", authorities)?,
            tls_name: table.read("tls_name", Value::word)?.unwrap_or(&named_server.host).to_owned(),
            instance: table.read("instance", instance)?,
            location: table.read("location", location)?,
            number,
            domain,
            proxy,
            profile,
        })
    }
}

/// The account for calls between our own lines.
pub fn internal(numbering: &Numbering, line_numbers: Vec<String>, codec: Codec) -> Result<Account, Problem> {
    let profile = Profile {
        register: false,
        register_as: RegisterAs::User,
        codecs: vec![codec],
        forward: Forward::Bridge,
        forward_as_caller: true,
        transfer: Transfer::Bridge,
        ..Carrier::generic()?.profile
    };
    Ok(Account {
        name: "internal".to_owned(),
        number: String::new(),
        line_numbers,
        numbering: numbering.clone(),
        domain: Server { host: "tipring.invalid".to_owned(), port: None },
        proxy: None,
        user: String::new(),
        password: Secret::default(),
        trusted: Vec::new(),
        authorities: None,
        tls_name: String::new(),
        instance: None,
        location: None,
        profile,
    })
}

/// Some servers know their subscribers by names such as `alice`.
pub fn number_or_user(value: &Value) -> Result<String, Problem> {
    let is_name = |text: &&str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
    };
    value.word().ok().filter(is_name).map_or_else(|| value.telephone_number(), |name| Ok(name.to_owned()))
}

/// A dash or a dot may be part of a user name, but no name has spaces or brackets.
fn user(value: &Value) -> Result<String, Problem> {
    let text = value.word()?;
    let is_spaced_number = text.contains(|c: char| c.is_whitespace() || "/(".contains(c));
    Ok(value.telephone_number().ok().filter(|_| is_spaced_number).unwrap_or_else(|| text.to_owned()))
}

/// From `password` or `password_file`.
pub fn password(table: &Table) -> Result<Option<Secret>, Problem> {
    match (table.get("password"), table.get("password_file")) {
        (Some(_), Some(file)) => {
            Err(file.problem("both `password` and `password_file` are given").fix("remove one of the two"))
        }
        (Some(password), None) => Ok(Some(Secret::new(password.exact_text()?))),
        (None, Some(file)) => Ok(Some(Secret::new(named_text(&file)?.lines().next().unwrap_or_default()))),
        (None, None) => Ok(None),
    }
}

pub fn named_text(value: &Value) -> Result<String, Problem> {
    Source::read_text(&value.path()?).map_err(|problem| {
        value
            .problem(format!("{}: {}", problem.file, problem.cause))
            .fix("check the path, and that tipring's user may read it")
    })
}

/// Also as a provider writes it: `sip:host:port;transport=tcp`.
fn server(value: &Value, profile: &mut Profile) -> Result<Server, Problem> {
    let text = value.text()?.to_lowercase();
    let (address, transport) = text.split_once(";transport=").unwrap_or((&text, ""));
    let is_scheme = |rest: &&str| rest.parse::<u16>().is_err();
    let (address, transport) =
        address.strip_prefix("sips:").filter(is_scheme).map_or((address, transport), |rest| (rest, "tls"));
    let address = address.strip_prefix("sip:").filter(is_scheme).unwrap_or(address).trim_end_matches(";lr");
    let choices = [
        ("", profile.transport),
        ("udp", TransportChoice::Udp),
        ("tcp", TransportChoice::Tcp),
        ("tls", TransportChoice::Tls),
    ];
    match (Server::parse(address), choices.iter().find(|(name, _)| *name == transport)) {
        (Some(server), Some(&(_, choice))) => {
            profile.transport = choice;
            Ok(server)
        }
        _ => Err(value
            .problem("this is not a host name or an address")
            .fix("write it like \"sip.example.net\", \"192.0.2.1:5060\" or \"[2001:db8::1]:5060\"")),
    }
}

fn network(value: Value) -> Result<IpNet, Problem> {
    let text = value.text()?;
    let parsed = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    parsed.ok_or_else(|| {
        value
            .problem(format!("\"{text}\" is not an address or a network"))
            .fix("write it like \"192.0.2.0/24\"")
    })
}

fn authorities(value: &Value) -> Result<Arc<[u8]>, Problem> {
    let text = named_text(value)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).next() {
        Some(Ok(_)) => Ok(text.as_bytes().into()),
        _ => Err(value
            .problem("the file holds no certificate")
            .fix("name a PEM file, with BEGIN CERTIFICATE in it")),
    }
}

fn instance(value: &Value) -> Result<String, Problem> {
    let urn = value.word()?.trim_matches(['<', '>']);
    let is_urn =
        urn.starts_with("urn:") && urn.chars().all(|c| c.is_ascii_graphic() && !"\"<>\\".contains(c));
    is_urn.then(|| urn.to_owned()).ok_or_else(|| {
        value
            .problem("`instance` must be a URN")
            .fix("write it like \"urn:uuid:...\" or \"urn:gsma:imei:...\"")
    })
}

fn location(value: &Value) -> Result<Location, Problem> {
    let table = value.table(&[&["latitude", "longitude"][..], &CIVIC.map(|(key, _)| key)].concat())?;
    let mut location = Location::default();
    for (key, element) in CIVIC {
        let text = table.read(key, Value::word)?;
        location.civic.extend(
            text.map(|text| (element, if key == "country" { text.to_uppercase() } else { text.to_owned() })),
        );
    }
    if location.civic.is_empty() || table.get("latitude").or(table.get("longitude")).is_some() {
        let latitude = table.require("latitude", "50.94")?.real(-90.0..=90.0)?;
        location.point = Some((latitude, table.require("longitude", "6.96")?.real(-180.0..=180.0)?));
    }
    Ok(location)
}
