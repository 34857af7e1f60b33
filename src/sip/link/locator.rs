//! From a name to servers, through NAPTR, SRV and address records (RFC 3263).

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::RngExt;

use crate::base::Moment;
use crate::sip::profile::{IpVersion, TransportChoice};
use crate::sip::transaction::Exchange;
use crate::sip::{Account, Io, Question, Record, RecordKind, Transport};

/// Of each kind of record.
const MAX_RECORDS: usize = 16;
const MAX_TTL: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Candidate {
    pub transport: Transport,
    pub address: SocketAddr,
    /// Lower is better. Servers of one rank are equally good.
    pub rank: (usize, u16),
}

#[derive(Debug, Default)]
struct Entry {
    /// They outlive their time while the name server is down.
    records: Vec<Record>,
    fetched: Option<(Moment, Duration)>,
    asked: bool,
    used: bool,
}

#[derive(Debug, Default)]
pub struct Locator {
    cache: BTreeMap<Question, Entry>,
    /// When the current search began. Whatever was fetched since is fresh enough.
    began: Moment,
    pub failure: Option<String>,
}

/// The NAPTR service and the SRV prefix.
fn labels(transport: Transport) -> (&'static str, &'static str) {
    match transport {
        Transport::Udp | Transport::Internal => ("SIP+D2U", "_sip._udp"),
        Transport::Tcp => ("SIP+D2T", "_sip._tcp"),
        Transport::Tls => ("SIPS+D2T", "_sips._tcp"),
    }
}

/// Asks for all before it waits for any.
fn all<T>(lookups: impl Iterator<Item = Option<T>>) -> Option<Vec<T>> {
    lookups.collect::<Vec<_>>().into_iter().collect()
}

impl Locator {
    pub fn begin(&mut self, now: Moment) {
        self.cache.retain(|_, entry| std::mem::take(&mut entry.used) || entry.asked);
        (self.began, self.failure) = (now, None);
    }

    pub fn take_answer(
        &mut self,
        now: Moment,
        question: &Question,
        answer: &Result<(Vec<Record>, Duration), String>,
    ) {
        let Some(entry) = self.cache.get_mut(question).filter(|entry| entry.asked) else { return };
        entry.asked = false;
        match answer {
            Ok((records, ttl)) => {
                entry.records = records.iter().take(MAX_RECORDS).cloned().collect();
                entry.fetched = Some((now, MAX_TTL.min(*ttl)));
            }
            Err(cause) => (entry.fetched, self.failure) = (Some((now, Duration::ZERO)), Some(cause.clone())),
        }
    }

    /// The servers in the order in which to try them, or None while an answer is outstanding.
    pub fn poll(&mut self, exchange: &mut Exchange, account: &Account) -> Option<Vec<Candidate>> {
        let server = account.proxy.as_ref().unwrap_or(&account.domain);
        let transports: &[Transport] = match account.profile.transport {
            TransportChoice::Auto => &[Transport::Udp, Transport::Tcp, Transport::Tls],
            TransportChoice::Udp => &[Transport::Udp],
            TransportChoice::Tcp => &[Transport::Tcp],
            TransportChoice::Tls => &[Transport::Tls],
        };
        let mut hosts = Vec::new();
        if server.address().is_none() && server.port.is_none() {
            hosts = self.by_service(exchange, &server.host, transports)?;
        }
        if hosts.is_empty() {
            let port = server.port.unwrap_or(transports[0].default_port());
            hosts.push((server.host.clone(), port, transports[0], (0, 0)));
        }
        let candidates = hosts.into_iter().map(|(host, port, transport, rank)| {
            let addresses = self.addresses(exchange, &host, account.profile.ip_version)?;
            Some(addresses.into_iter().map(move |ip| Candidate {
                transport,
                address: SocketAddr::new(ip, port),
                rank,
            }))
        });
        Some(all(candidates)?.into_iter().flatten().collect())
    }

    #[expect(clippy::type_complexity, reason = "a candidate whose host is still a name")]
    fn by_service(
        &mut self,
        exchange: &mut Exchange,
        domain: &str,
        transports: &[Transport],
    ) -> Option<Vec<(String, u16, Transport, (usize, u16))>> {
        let pointer = |record| {
            let Record::Naptr { order, preference, service, replacement } = record else { return None };
            let transport =
                transports.iter().find(|&&transport| labels(transport).0.eq_ignore_ascii_case(&service))?;
            Some(((order, preference), replacement, *transport))
        };
        let mut services: Vec<_> =
            self.lookup(exchange, domain, RecordKind::Naptr)?.into_iter().filter_map(pointer).collect();
        services.sort();
        if services.is_empty() {
            services.extend(
                transports
                    .iter()
                    .map(|&transport| ((0, 0), format!("{}.{domain}", labels(transport).1), transport)),
            );
        }
        let answers = all(services.iter().map(|(_, name, _)| self.lookup(exchange, name, RecordKind::Srv)))?;
        let mut hosts = Vec::new();
        for (place, (records, &(_, _, transport))) in answers.into_iter().zip(&services).enumerate() {
            let ordered = by_priority_and_weight(exchange, records).into_iter();
            hosts
                .extend(ordered.map(|(priority, target, port)| (target, port, transport, (place, priority))));
        }
        hosts.truncate(MAX_RECORDS);
        Some(hosts)
    }

    fn addresses(&mut self, exchange: &mut Exchange, host: &str, version: IpVersion) -> Option<Vec<IpAddr>> {
        if let Ok(address) = host.parse() {
            return Some(vec![address]);
        }
        let kinds: &[RecordKind] = match version {
            IpVersion::Any => &[RecordKind::A, RecordKind::Aaaa],
            IpVersion::V4 => &[RecordKind::A],
            IpVersion::V6 => &[RecordKind::Aaaa],
        };
        let records = all(kinds.iter().map(|&kind| self.lookup(exchange, host, kind)))?.into_iter().flatten();
        Some(
            records
                .filter_map(|record| if let Record::Address(ip) = record { Some(ip) } else { None })
                .collect(),
        )
    }

    fn lookup(&mut self, exchange: &mut Exchange, name: &str, kind: RecordKind) -> Option<Vec<Record>> {
        let question = Question { name: name.trim_end_matches('.').to_ascii_lowercase(), kind };
        let entry = self.cache.entry(question.clone()).or_default();
        entry.used = true;
        if entry.fetched.is_some_and(|(at, ttl)| at >= self.began || at + ttl > self.began) {
            return Some(entry.records.clone());
        }
        if !std::mem::replace(&mut entry.asked, true) {
            exchange.io(Io::Resolve(question));
        }
        None
    }
}

/// RFC 2782. A target of "." says that there is no such service.
fn by_priority_and_weight(exchange: &mut Exchange, records: Vec<Record>) -> Vec<(u16, String, u16)> {
    let mut drawn: Vec<_> = records
        .into_iter()
        .filter_map(|record| match record {
            Record::Srv { priority, weight, port, target } if !target.trim_end_matches('.').is_empty() => {
                // The shortest of such waiting times falls to each record in proportion to its weight.
                let wait = -exchange.rng.random::<f64>().ln() / f64::from(weight).max(0.01);
                Some((priority, wait, target, port))
            }
            _ => None,
        })
        .collect();
    drawn.sort_by(|one, other| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
    drawn.into_iter().map(|(priority, _, target, port)| (priority, target, port)).collect()
}
