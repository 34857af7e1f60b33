//! One DNS query. The user agent keeps the cache.

use std::net::SocketAddr;
use std::time::Duration;

use hickory_resolver::Resolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{RData, RecordType};

use crate::sip::{Question, Record, RecordKind};

const NEGATIVE_TTL: Duration = Duration::from_secs(30);
const PATIENCE: Duration = Duration::from_millis(1500);

/// The resolver is made anew each time, since the system's servers change as the network comes up.
pub async fn resolve(
    servers: Vec<SocketAddr>,
    question: &Question,
) -> Result<(Vec<Record>, Duration), String> {
    let server = |address: &SocketAddr| {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        server.connections.iter_mut().for_each(|connection| connection.port = address.port());
        server
    };
    let mut builder = match servers.is_empty() {
        true => Resolver::builder_tokio()
            .map_err(|error| format!("the system has no DNS server yet ({error})"))?,
        false => Resolver::builder_with_config(
            ResolverConfig::from_name_servers(servers.iter().map(server).collect()),
            TokioRuntimeProvider::default(),
        ),
    };
    let options = builder.options_mut();
    (options.timeout, options.attempts, options.cache_size) = (PATIENCE, 1, 0);
    let kind = match question.kind {
        RecordKind::Naptr => RecordType::NAPTR,
        RecordKind::Srv => RecordType::SRV,
        RecordKind::A => RecordType::A,
        RecordKind::Aaaa => RecordType::AAAA,
    };
    // Only a bare host name is tried with the system's search domains.
    let name = format!("{}{}", question.name, if question.name.contains('.') { "." } else { "" });
    match builder.build().map_err(|error| error.to_string())?.lookup(name, kind).await {
        Ok(lookup) => {
            let ttl = lookup.answers().iter().map(|answer| answer.ttl).min().unwrap_or(0);
            Ok((
                lookup.answers().iter().filter_map(|answer| convert(&answer.data)).collect(),
                Duration::from_secs(ttl.into()),
            ))
        }
        Err(error) if error.is_no_records_found() => Ok((Vec::new(), NEGATIVE_TTL)),
        Err(error) => Err(error.to_string()),
    }
}

fn convert(data: &RData) -> Option<Record> {
    match data {
        RData::NAPTR(pointer) if pointer.flags.eq_ignore_ascii_case(b"s") => Some(Record::Naptr {
            order: pointer.order,
            preference: pointer.preference,
            service: String::from_utf8_lossy(&pointer.services).into_owned(),
            replacement: pointer.replacement.to_ascii(),
        }),
        RData::SRV(srv) => Some(Record::Srv {
            priority: srv.priority,
            weight: srv.weight,
            port: srv.port,
            target: srv.target.to_ascii(),
        }),
        other => other.ip_addr().map(Record::Address),
    }
}
