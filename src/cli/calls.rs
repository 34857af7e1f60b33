//! `calls`.

use super::table::{self, minutes};
use super::{Failure, Outcome, Site, ask_at, say, say_json};
use crate::base::printable;
use crate::config::Place;
use crate::daemon::call_log;
use crate::daemon::control::Request;
use crate::gateway::{CallRecord, Direction};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// Print JSON
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV that is safe to open in a spreadsheet
    #[arg(long)]
    csv: bool,
}

pub fn calls(arguments: &Arguments) -> Outcome {
    let [socket, folder] = Place::of_config(&arguments.site.config)?;
    let from_file = |_| {
        call_log::read(&folder.path).map_err(|error| {
            Failure::Other(format!("cannot read the call log in {}: {error}", folder.path.display()))
        })
    };
    let calls = ask_at(&socket.path, &Request::Calls).or_else(from_file)?;
    if arguments.json {
        return say_json(&serde_json::json!({ "calls": calls }));
    }
    if arguments.csv {
        say!(
            "id,time,line,account,direction,number,name,redirected_by,answered_by,answered,seconds,reason,codec,loss_percent,jitter_ms,mos\r"
        );
        for call in &calls {
            say!("{}\r", csv_row(call));
        }
        return Ok(());
    }
    table::print(["CALL", "TIME", "LINE", "PARTY", "LENGTH", "WHY IT ENDED"], calls.iter().map(row))
}

fn row(call: &CallRecord) -> [String; 6] {
    let mut party =
        format!("{} {}", if call.direction == Direction::In { "from" } else { "to" }, call.party());
    party.extend(call.redirected_by.iter().map(|number| format!(", forwarded by {number}")));
    party.extend(call.answered_by.iter().map(|identity| format!(", answered by {identity}")));
    let time = call.time.replace('T', " ").chars().take(19).collect();
    let length = if call.answered { minutes(call.seconds) } else { "-".to_owned() };
    [call.id.to_string(), time, call.line.clone().unwrap_or_default(), party, length, call.reason.clone()]
}

/// A spreadsheet runs a cell that begins like a formula, and a caller chooses their own name. It may
/// also split the line at semicolons, so what follows one is disarmed too.
fn cell(text: Option<&str>) -> String {
    let disarm = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let parts: Vec<_> = printable(text.unwrap_or_default(), 400).split(';').map(disarm).collect();
    format!("\"{}\"", parts.join(";").replace('"', "\"\""))
}

fn csv_row(call: &CallRecord) -> String {
    let direction = if call.direction == Direction::In { "in" } else { "out" };
    let number = if call.withheld { Some("withheld") } else { call.number.as_deref() };
    let texts = [
        Some(call.time.as_str()),
        call.line.as_deref(),
        call.account.as_deref(),
        Some(direction),
        number,
        call.name.as_deref(),
        call.redirected_by.as_deref(),
        call.answered_by.as_deref(),
    ];
    let quality = call.quality.map_or(",,".to_owned(), |quality| {
        format!("{},{},{}", quality.loss_percent, quality.jitter_ms, quality.mos)
    });
    let (reason, codec) = (cell(Some(&call.reason)), call.codec.map_or("", |codec| codec.name()));
    format!(
        "{},{},{},{},{reason},{codec},{quality}",
        call.id,
        texts.map(cell).join(","),
        call.answered,
        call.seconds
    )
}
