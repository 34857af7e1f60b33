//! The main configuration file.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tipring_hal::SampleRate;

use super::account::{self, Section};
use super::driver::socket_path;
use super::line;
use super::reader::{Table, Value};
use super::{Country, Driver, Kind, Problem, Source, wav};
use crate::base::{Codec, Secret};
use crate::gateway::{self, EMERGENCY_ACCOUNT};
use crate::media::Music;

const KEYS: [&str; 8] =
    ["country", "state_dir", "control_socket", "hold_music", "sip", "console", "account", "line"];
/// Of lines, and of accounts.
const MAX_COUNT: usize = 64;

#[derive(Debug, Clone)]
pub struct Config {
    pub gateway: gateway::Settings,
    /// Both in the order of the lines.
    pub drivers: Vec<Driver>,
    pub plans: Vec<Source>,
    pub country: Country,
    pub state_dir: Place,
    pub control_socket: Place,
    /// None for port 5060 on every address.
    pub listen: Option<SocketAddr>,
    /// Empty for those of the system.
    pub name_servers: Vec<SocketAddr>,
    pub rtp_ports: RangeInclusive<u16>,
    pub console: Option<Console>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub path: PathBuf,
    /// The gateway runs on without a default that it cannot have.
    pub is_default: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Console {
    pub listen: SocketAddr,
    pub password: Secret,
    /// The certificate chain and its key, in PEM.
    pub tls: Option<(String, Secret)>,
}

impl Place {
    fn new(given: Option<PathBuf>, default: &str) -> Self {
        Self { is_default: given.is_none(), path: given.unwrap_or_else(|| default.into()) }
    }

    /// The control socket and the state folder. They are found even if the rest of the file is faulty.
    pub fn of_config(path: &Path) -> Result<[Self; 2], Problem> {
        let mut source = Source::read(path)?;
        let is_needed = |line: &&str| {
            ["control_socket", "state_dir"]
                .iter()
                .any(|key| line.trim_start().to_lowercase().replace('-', "_").starts_with(key))
        };
        if source.parse(|root| root.table(&KEYS).map(drop)).is_err() {
            let needed: Vec<_> =
                source.text.lines().map(|line| Some(line).filter(is_needed).unwrap_or_default()).collect();
            source = Source::new(&source.name, source.path.clone(), &needed.join("\n"));
        }
        source.parse(|root| Self::both(&root.table(&KEYS)?))
    }

    fn both(table: &Table) -> Result<[Self; 2], Problem> {
        let control_socket = Self::new(table.read("control_socket", socket_path)?, "/run/tipring/control");
        Ok([control_socket, Self::new(table.read("state_dir", Value::path)?, "/var/lib/tipring")])
    }
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Problem> {
        Self::of(&Source::read(path).map_err(|problem| {
            problem.fix("name another file with --config, or write one with `tipring init`")
        })?)
    }

    pub fn of(source: &Source) -> Result<Self, Problem> {
        source.parse(|root| Self::read(&root.table(&KEYS)?))
    }

    fn read(table: &Table) -> Result<Self, Problem> {
        let sections = account_sections(table)?;
        let country = country(table, &sections)?;
        let accounts = sections
            .into_iter()
            .map(|section| section.read(&country.numbering).map(|account| (section, account)));
        let accounts = accounts.collect::<Result<Vec<_>, _>>()?;
        let mut reader = line::Reader::new(&country, &accounts);
        some_sections(table, "line")?.iter().try_for_each(|section| reader.read(section))?;
        let (lines, (drivers, plans)): (Vec<_>, (Vec<_>, Vec<_>)) =
            reader.lines.into_iter().map(|line| (line.settings, (line.driver, line.plan))).unzip();

        let numbers_on = |name: Option<&str>| {
            let on_account = lines.iter().filter(|line| name.is_none_or(|name| line.account == name));
            on_account.map(|line| line.features.number.clone()).collect()
        };
        let accounts = accounts.into_iter().map(|(_, account)| {
            Arc::new(crate::sip::Account { line_numbers: numbers_on(Some(&account.name)), ..account })
        });
        let codec = if lines.iter().all(|line| line.media.rate == SampleRate::Wide) {
            Codec::G722
        } else {
            Codec::Pcma
        };
        let (accounts, internal) =
            (accounts.collect(), Arc::new(account::internal(&country.numbering, numbers_on(None), codec)?));
        let music = table.read("hold_music", music)?.unwrap_or_default();
        let [control_socket, state_dir] = Place::both(table)?;
        let mut config = Self {
            gateway: gateway::Settings { accounts, internal, lines, music },
            drivers,
            plans,
            country,
            state_dir,
            control_socket,
            listen: None,
            name_servers: Vec::new(),
            rtp_ports: 16384..=32767,
            console: table.read("console", console)?,
        };
        if let Some(sip) = table.read("sip", |value| value.table(&["listen", "dns", "rtp_ports"]))? {
            config.listen = sip.read("listen", |value| socket_address(value, 5060))?;
            sip.set("dns", &mut config.name_servers, |value| value.each(|item| socket_address(&item, 53)))?;
            sip.set("rtp_ports", &mut config.rtp_ports, port_range)?;
        }
        Ok(config)
    }

    /// What a running gateway cannot take over from `new`, if there is such a thing.
    pub fn needs_restart_for(&self, new: &Self) -> Option<&'static str> {
        let hardware = |config: &Self| {
            config.gateway.lines.iter().map(|line| (line.name.clone(), line.media.rate)).collect::<Vec<_>>()
        };
        let changes = [
            (hardware(self) != hardware(new) || self.drivers != new.drivers, "the lines or their hardware"),
            (self.listen != new.listen, "`listen`"),
            (self.state_dir.path != new.state_dir.path, "`state_dir`"),
            (self.control_socket.path != new.control_socket.path, "`control_socket`"),
            (self.console != new.console, "[console]"),
        ];
        changes.into_iter().find(|&(changed, _)| changed).map(|(_, what)| what)
    }
}

fn some_sections<'a>(table: &Table<'a>, key: &str) -> Result<Vec<Value<'a>>, Problem> {
    let sections = table.sections(key);
    match sections.get(MAX_COUNT) {
        Some(surplus) => {
            Err(surplus.problem(format!("a gateway has 64 of [[{key}]] at most")).fix("use a second gateway"))
        }
        None if sections.is_empty() => Err(table
            .whole
            .problem(format!("the file has no [[{key}]]"))
            .fix("add one; `tipring init` writes a whole file")),
        None => Ok(sections),
    }
}

fn account_sections<'a>(table: &Table<'a>) -> Result<Vec<Section<'a>>, Problem> {
    let mut sections: Vec<Section> = Vec::new();
    for value in some_sections(table, "account")? {
        let section = Section::open(&value)?;
        let (name, culprit) = (section.name.to_lowercase(), section.table.get("name").unwrap_or(value));
        if ["none", EMERGENCY_ACCOUNT].contains(&name.as_str()) {
            return Err(culprit
                .problem(format!("\"{name}\" has a meaning of its own, and cannot name an account"))
                .fix("choose another name"));
        }
        if sections.iter().any(|other| other.name.to_lowercase() == name) {
            return Err(culprit.problem("two accounts have this name").fix("give each its own"));
        }
        sections.push(section);
    }
    Ok(sections)
}

fn country(table: &Table, accounts: &[Section]) -> Result<Country, Problem> {
    let implied: Vec<_> = accounts.iter().filter_map(|section| section.carrier.country.as_ref()).collect();
    match implied.first().filter(|first| {
        table.get("country").is_none() && implied.iter().all(|other| other.name == first.name)
    }) {
        Some(source) => Country::load(source),
        None => {
            Country::load(&Kind::Country.named_by(&table.require("country", "\"de\" as the first line")?, 0)?)
        }
    }
}

fn socket_address(value: &Value, default_port: u16) -> Result<SocketAddr, Problem> {
    let text = value.text()?.to_lowercase().replace("localhost", "127.0.0.1");
    let bare = || {
        text.trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .ok()
            .map(|address| SocketAddr::new(address, default_port))
    };
    text.parse().ok().or_else(bare).ok_or_else(|| {
        value
            .problem(format!("\"{text}\" is not an address with a port"))
            .fix(format!("write it like \"127.0.0.1:{default_port}\" or \"[::]:{default_port}\""))
    })
}

fn port_range(value: &Value) -> Result<RangeInclusive<u16>, Problem> {
    match value.each(|item| item.whole::<u16>(1024..=65_535))?[..] {
        [first, last] if last.saturating_sub(first) >= 7 => Ok(first..=last),
        _ => Err(value
            .problem("`rtp_ports` must be the first and the last of eight ports or more")
            .fix("write it like [16384, 32767]")),
    }
}

fn music(value: &Value) -> Result<Music, Problem> {
    let samples = wav::read(&value.path()?, SampleRate::Narrow, wav::MAX_MUSIC);
    samples.map(|samples| Music(samples.into())).map_err(|problem| {
        value
            .problem(format!("{}: {}", problem.file, problem.cause))
            .fix("name a WAV file of ten minutes at most")
    })
}

fn console(value: &Value) -> Result<Console, Problem> {
    let table = value.table(&["listen", "password", "password_file", "certificate_file", "key_file"])?;
    let password = account::password(&table)?.filter(|password| !password.reveal().is_empty());
    let tls = match table.get("certificate_file").or(table.get("key_file")) {
        Some(_) => {
            let certificate = account::named_text(&table.require("certificate_file", "\"console.crt\"")?)?;
            Some((
                certificate,
                Secret::new(account::named_text(&table.require("key_file", "\"console.key\"")?)?),
            ))
        }
        None => None,
    };
    Ok(Console {
        listen: socket_address(&table.require("listen", "\"127.0.0.1:8080\"")?, 8080)?,
        password: password.ok_or_else(|| {
            value
                .problem("the console never runs without a password")
                .fix("add `password` or `password_file`")
        })?,
        tls,
    })
}
