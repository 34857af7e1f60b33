//! `status`.

use super::table::{self, minutes};
use super::{Outcome, Site, say, say_json};
use crate::daemon::control::Request;
use crate::gateway::{AccountReport, CallReport, Direction, LineReport, Status};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn status(arguments: &Arguments) -> Outcome {
    let status: Status = arguments.site.ask(&Request::Status)?;
    if arguments.json {
        return say_json(&status);
    }
    table::print(["ACCOUNT", "STATE", "SERVER", "LAST ERROR"], status.accounts.iter().map(account_row))?;
    say!("");
    table::print(["LINE", "STATE", "NUMBER", "NOTES"], status.lines.iter().map(line_row))?;
    let calls: Vec<_> =
        status.lines.iter().flat_map(|line| line.calls.iter().map(|call| call_row(line, call))).collect();
    if !calls.is_empty() {
        say!("");
        table::print(
            ["CALL", "LINE", "STATE", "PARTY", "TIME", "CODEC", "LOSS", "JITTER", "ECHO LOSS", "MOS"],
            calls,
        )?;
    }
    Ok(())
}

fn account_row(account: &AccountReport) -> [String; 4] {
    let state = match account {
        AccountReport { registered: true, .. } => "registered",
        AccountReport { ready: true, .. } => "ready, without registration",
        _ => "not registered",
    };
    [
        account.name.clone(),
        state.to_owned(),
        account.server.clone().unwrap_or_default(),
        account.error.clone().unwrap_or_default(),
    ]
}

fn line_row(line: &LineReport) -> [String; 4] {
    let services = &line.services;
    let forwards = [
        ("always", &services.forward_always),
        ("on busy", &services.forward_busy),
        ("on no reply", &services.forward_no_reply),
    ];
    let forwards = forwards
        .into_iter()
        .filter_map(|(when, target)| Some(format!("forwards {when} to {}", target.active_number()?)));
    let switches = [
        (line.message_waiting, "a message waits"),
        (services.forwarded_by_network, "forwarded by the network"),
        (services.do_not_disturb, "do not disturb"),
        (services.reject_anonymous, "rejects anonymous calls"),
        (services.hotline.active, "hot line"),
        (!services.waiting, "call waiting is off"),
    ];
    let switches = switches.into_iter().filter(|&(on, _)| on).map(|(_, note)| note.to_owned());
    let notes: Vec<_> = line
        .error
        .iter()
        .map(|error| format!("out of service: {error}"))
        .chain(forwards)
        .chain(switches)
        .collect();
    let state = serde_json::to_value(line.state).ok().and_then(|state| state.as_str().map(str::to_owned));
    [line.name.clone(), state.unwrap_or_default(), line.number.clone(), notes.join("; ")]
}

fn call_row(line: &LineReport, call: &CallReport) -> [String; 10] {
    let mut party = format!("{} {}", if call.direction == Direction::In { "from" } else { "to" }, call.party);
    party.extend(call.redirected_by.iter().map(|number| format!(", forwarded by {number}")));
    party.extend(call.answered_by.iter().map(|identity| format!(", answered by {identity}")));
    let extras = [(call.encrypted, " SRTP"), (call.data, " fax")]
        .into_iter()
        .filter(|&(on, _)| on)
        .map(|(_, word)| word);
    let codec = call.codec.map(|codec| codec.name()).into_iter().chain(extras).collect();
    let measured = |show: fn(crate::media::Quality) -> Option<String>| {
        call.quality.and_then(show).unwrap_or_else(|| "-".to_owned())
    };
    [
        call.id.to_string(),
        line.name.clone(),
        call.state.clone(),
        party,
        minutes(call.seconds),
        codec,
        measured(|quality| Some(format!("{:.1}%", quality.loss_percent))),
        measured(|quality| Some(format!("{:.1} ms", quality.jitter_ms))),
        measured(|quality| Some(format!("{} dB", quality.echo_loss_db?))),
        measured(|quality| Some(format!("{:.1}", quality.mos))),
    ]
}
