//! `trace`.

use std::path::PathBuf;
use std::time::Duration;

use super::{Failure, Outcome, Site, say};
use crate::base::printable;
use crate::daemon::control::Request;
use crate::daemon::write_atomically;
use crate::gateway::pcap;
use crate::gateway::trace::{Entry, Event};

const POLL: Duration = Duration::from_millis(200);
/// Of the telephone's side of the ladder, and of the network's.
const WIDTHS: [usize; 2] = [32, 40];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// The call's number in `tipring calls`; the latest call by default
    call: Option<u64>,
    /// Show everything as it happens, registrations too, until interrupted
    #[arg(long, short = 'f', visible_alias = "follow", conflicts_with_all = ["call", "pcap"])]
    live: bool,
    /// Show each SIP message whole
    #[arg(long)]
    full: bool,
    /// Also write the SIP messages to a file for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

pub fn trace(arguments: &Arguments) -> Outcome {
    let [left, right] = WIDTHS;
    let head =
        format!("{:13}{:left$}{:right$}network", "", "telephone", "tipring", left = left - 2, right = right);
    if !arguments.live {
        let (call, entries): (u64, Vec<Entry>) =
            arguments.site.ask(&Request::Trace { call: arguments.call })?;
        if let Some(path) = &arguments.pcap {
            write_atomically(path, &pcap(&entries), 0o600)
                .map_err(|error| Failure::Other(format!("cannot write {}: {error}", path.display())))?;
        }
        say!("Call {call}\n{head}");
        return entries.iter().try_for_each(|entry| show(entry, arguments.full));
    }
    let mut after = None;
    loop {
        let (last, entries): (u64, Vec<Entry>) = arguments.site.ask(&Request::Follow { after })?;
        if after.replace(last).is_none() {
            say!("{head}");
        }
        entries.iter().try_for_each(|entry| show(entry, arguments.full))?;
        std::thread::sleep(POLL);
    }
}

fn arrow(label: &str, points_right: bool, width: usize) -> String {
    let label = format!(" {} ", printable(label, width - 6));
    if points_right { format!("--{label:-<0$}>", width - 3) } else { format!("<-{label:-<0$}", width - 2) }
}

fn show(entry: &Entry, full: bool) -> Outcome {
    let [left, right] = WIDTHS;
    let time = jiff::Timestamp::from_microsecond(entry.unix_micros)
        .unwrap_or_default()
        .to_zoned_datetime(jiff::tz::TimeZone::system());
    let (time, label) = (time.strftime("%H:%M:%S%.3f"), entry.label());
    match &entry.event {
        Event::Line { line, .. } if label.starts_with("call ") => {
            say!("{time} |{:left$}| {} ({line})", "", printable(&label, 200))
        }
        Event::Line { line, from_telephone, .. } => {
            say!("{time} |{}|{:right$}| {line}", arrow(&label, *from_telephone, left), "")
        }
        Event::Sip { inbound, remote, transport, text, .. } => {
            say!("{time} |{:left$}|{}| {remote} {transport}", "", arrow(&label, !inbound, right));
            for line in text.lines().filter(|_| full) {
                say!("{:13}  {}", "", printable(line, 2000));
            }
        }
    }
    Ok(())
}
