//! `init`.

use std::io::{self, BufRead, IsTerminal, Write};
use std::os::unix::fs::MetadataExt;

use super::{Failure, Outcome, Site, say};
use crate::config::{Config, Kind, Source};
use crate::daemon::write_atomically;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    site: Site,
    /// generic, netcologne, proximus, ims or centrex
    #[arg(long)]
    carrier: Option<String>,
    /// de, be, gb, fr, nl or us; not needed if the carrier implies it
    #[arg(long)]
    country: Option<String>,
    /// The telephone number, such as +492214710001
    #[arg(long)]
    number: Option<String>,
    /// The carrier's SIP domain
    #[arg(long)]
    domain: Option<String>,
    /// The server, if DNS does not name it
    #[arg(long)]
    proxy: Option<String>,
    /// The user name, if it is not the number
    #[arg(long)]
    user: Option<String>,
    /// The password; other users can see a flag, so rather let `init` ask
    #[arg(long, conflicts_with = "password_file")]
    password: Option<String>,
    /// A file that holds the password
    #[arg(long, value_name = "FILE")]
    password_file: Option<String>,
    /// virtual, gpio or dahdi
    #[arg(long)]
    driver: Option<String>,
    /// The sound card of a gpio line, as `tipring selftest --list` names it
    #[arg(long)]
    sound_card: Option<String>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

struct Interview {
    is_interactive: bool,
}

impl Interview {
    /// An empty default makes the answer optional.
    fn ask(
        &self,
        given: Option<String>,
        flag: &str,
        question: &str,
        default: Option<&str>,
    ) -> Result<String, Failure> {
        let mut answer = given;
        while answer.is_none() && self.is_interactive {
            eprint!(
                "{question}{}: ",
                default
                    .filter(|default| !default.is_empty())
                    .map(|default| format!(" [{default}]"))
                    .unwrap_or_default()
            );
            io::stderr().flush()?;
            let line = io::stdin()
                .lock()
                .lines()
                .next()
                .ok_or_else(|| Failure::Other("the questions were not answered".to_owned()))??;
            answer =
                Some(line.trim().to_owned()).filter(|line| !line.is_empty()).or(default.map(str::to_owned));
        }
        answer
            .or(default.map(str::to_owned))
            .ok_or_else(|| Failure::Faulty(format!("--{flag} is needed: {}", question.to_lowercase())))
    }

    fn ask_unseen(&self, given: Option<String>, flag: &str, question: &str) -> Result<String, Failure> {
        use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
        let before = tcgetattr(io::stdin()).ok().filter(|_| self.is_interactive && given.is_none());
        if let Some(mut quiet) = before.clone() {
            quiet.local_modes = quiet.local_modes.difference(LocalModes::ECHO).union(LocalModes::ECHONL);
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, &quiet);
        }
        let answer = self.ask(given, flag, question, Some(""));
        let _ = before.map(|before| tcsetattr(io::stdin(), OptionalActions::Now, &before));
        answer
    }
}

/// A key with its comment. Without a value, the key is commented out and shows the example.
fn entry(key: &str, value: &str, example: &str, comment: &str) -> String {
    let line = if value.is_empty() {
        format!("# {key} = \"{example}\"")
    } else {
        format!("{key} = {}", toml::Value::from(value))
    };
    format!("{line:40}  # {comment}\n")
}

fn compose(given: Arguments) -> Result<String, Failure> {
    let interview = Interview {
        is_interactive: io::stdin().is_terminal() && (given.number.is_none() || given.domain.is_none()),
    };
    let carriers = Kind::Carrier.names().collect::<Vec<_>>().join(", ");
    let carrier =
        interview.ask(given.carrier, "carrier", &format!("The carrier ({carriers})"), Some("generic"))?;
    let shipped = Kind::Carrier.shipped(&carrier).map(|source| source.text).unwrap_or_default();
    let has = |start: &str| shipped.lines().any(|line| line.starts_with(start));
    let country = match has("country") {
        true => given.country.unwrap_or_default(),
        false => interview.ask(given.country, "country", "The country (de, be, gb, fr, nl, us)", None)?,
    };
    let mut text =
        "# tipring's configuration. After a change, run `tipring check` and then `tipring reload`.\n\n"
            .to_owned();
    text += &entry("country", &country, "de", "tones, ringing, caller ID and emergency numbers");
    text += "\n[[account]]\nname = \"home\"\n";
    text += &entry("carrier", &carrier, "", &carriers);
    text += &entry(
        "number",
        &interview.ask(given.number, "number", "The telephone number", None)?,
        "",
        "best with + and the country code",
    );
    text += &entry(
        "domain",
        &interview.ask(given.domain, "domain", "The carrier's SIP domain", None)?,
        "",
        "from the carrier",
    );
    text += &entry(
        "proxy",
        &interview.ask(given.proxy, "proxy", "The server, if DNS does not name it", Some(""))?,
        "192.0.2.1:5060",
        "without it, DNS names the server",
    );
    text += &entry(
        "user",
        &interview.ask(given.user, "user", "The user name, if it is not the number", Some(""))?,
        "2214710001",
        "without it, the number",
    );
    text += &match given.password_file {
        Some(file) => entry(
            "password_file",
            &std::path::absolute(file)?.to_string_lossy(),
            "",
            "its first line is the password",
        ),
        None => entry(
            "password",
            &interview.ask_unseen(given.password, "password", "The password")?,
            "secret",
            "or name a password_file",
        ),
    };
    text += "\n[[line]]\nname = \"hall\"\naccount = \"home\"\n";
    if has("carries_emergency_calls = false") {
        eprintln!(
            "warning: this carrier takes no emergency calls. Add a second [[account]], and name it as `emergency_account`."
        );
        text +=
            &entry("emergency_account", "none", "", "NO EMERGENCY CALLS until this names another account");
    }
    text += &entry("dialplan", "", "site.toml", "without it, the carrier's or the country's");
    let driver = interview
        .ask(given.driver, "driver", "The line's hardware (virtual, gpio, dahdi)", Some("virtual"))?
        .to_lowercase();
    text += &entry("driver", &driver, "", "virtual, gpio or dahdi");
    text += &match driver.as_str() {
        "gpio" => entry(
            "sound_card",
            &interview.ask(given.sound_card, "sound-card", "The sound card", Some("default"))?,
            "",
            "see `tipring selftest --list`",
        ),
        "dahdi" => "channel = 1\n".to_owned(),
        _ => entry("socket", "/run/tipring/hall", "", "`tipring phone /run/tipring/hall` is its telephone"),
    };
    Ok(text)
}

pub fn init(arguments: Arguments) -> Outcome {
    let path = arguments.site.config.clone();
    if path.exists() && !arguments.force {
        return Err(Failure::Faulty(format!(
            "{} exists; name another file with --config, or replace it with --force",
            path.display()
        )));
    }
    let text = compose(arguments)?;
    Config::of(&Source::new("the new configuration", Some(path.clone()), &text))?;
    let write = || {
        let folder = std::path::absolute(&path)?.parent().map(ToOwned::to_owned).unwrap_or_default();
        std::fs::create_dir_all(&folder)?;
        // The service's group may read it, which is that of the folder where the package made it.
        let group = std::fs::metadata(&folder)?.gid();
        let is_shared = group != rustix::process::getegid().as_raw() && rustix::process::geteuid().is_root();
        write_atomically(&path, text.as_bytes(), if is_shared { 0o640 } else { 0o600 })?;
        if is_shared { std::os::unix::fs::chown(&path, None, Some(group)) } else { Ok(()) }
    };
    write()
        .map_err(|error: io::Error| Failure::Other(format!("cannot write {}: {error}", path.display())))?;
    say!("Wrote {0}. Start the gateway with: tipring run --config {0}", path.display());
    Ok(())
}
