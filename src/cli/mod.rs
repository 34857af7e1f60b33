//! The commands.

mod calls;
mod decode;
mod demo;
mod dialplan;
mod init;
mod phone;
mod run;
mod selftest;
mod status;
mod table;
mod trace;

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use serde::de::DeserializeOwned;

use crate::config::{Place, Problem};
use crate::daemon::control::{self, Refusal, Request};

/// An analogue telephone adapter: ordinary telephones, rotary ones too, on a SIP network.
#[derive(Parser)]
#[command(
    name = "tipring",
    version,
    after_long_help = "Exit status: 0 for success, 2 for a wrong call or a faulty file, 1 for any other failure."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Site {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", default_value = "/etc/tipring/tipring.toml")]
    config: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway, in the foreground
    Run(Site),
    /// Validate the configuration and every file that it names
    Check(Site),
    /// Write a first configuration, from flags or by asking
    Init(init::Arguments),
    /// Show the accounts, lines and calls of the running gateway
    Status(status::Arguments),
    /// Apply edited files, as SIGHUP does
    Reload(Site),
    /// Show the call log
    Calls(calls::Arguments),
    /// Show a call as one ladder of hook events, digits, tones and SIP messages
    Trace(trace::Arguments),
    /// Try, check or import a dial plan
    #[command(subcommand)]
    Dialplan(dialplan::Command),
    /// Be a telephone in the terminal, on a virtual line
    Phone(phone::Arguments),
    /// Make calls with no account, hardware or network
    Demo(demo::Arguments),
    /// Find the DTMF digits in a recording
    Decode(decode::Arguments),
    /// Ring a line, measure it, and propose its settings
    Selftest(selftest::Arguments),
    /// Put the ringing pins at rest, as the service does after any exit
    SafePins(Site),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    /// A wrong call or a faulty file.
    #[error("{0}")]
    Faulty(String),
    #[error("{0}")]
    Other(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

type Outcome = Result<(), Failure>;

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Faulty(problem.to_string())
    }
}

impl From<crate::daemon::StartError> for Failure {
    fn from(error: crate::daemon::StartError) -> Self {
        Self::Other(error.to_string())
    }
}

/// Like `println!`, but a reader that has gone is an error and not a panic.
macro_rules! say {
    ($($arguments:tt)*) => {
        std::io::Write::write_all(&mut std::io::stdout(), (format!($($arguments)*) + "\n").as_bytes())?
    };
}
use say;

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn say_json(value: &impl serde::Serialize) -> Outcome {
    say!("{}", serde_json::to_string_pretty(value).map_err(io::Error::from)?);
    Ok(())
}

fn ask_at<T: DeserializeOwned>(socket: &Path, request: &Request) -> Result<T, Failure> {
    let answer = control::ask(socket, request).map_err(|error| {
        let hint = if error.kind() == ErrorKind::PermissionDenied {
            "try it with sudo"
        } else {
            "is `tipring run` running with this configuration?"
        };
        Failure::Other(format!("no gateway answers at {}: {error}; {hint}", socket.display()))
    })?;
    answer.map_err(|refusal| match refusal {
        Refusal::Faulty(why) => Failure::Faulty(why),
        Refusal::Failed(why) => Failure::Other(why),
    })
}

impl Site {
    fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Failure> {
        let [socket, _] = Place::of_config(&self.config)?;
        ask_at(&socket.path, request)
    }
}

fn manual() -> Outcome {
    fn sections(command: &clap::Command, name: &str, out: &mut Vec<u8>) -> io::Result<()> {
        for sub in command.get_subcommands().filter(|sub| sub.get_name() != "help") {
            let (name, mut options) = (format!("{name} {}", sub.get_name()), Vec::new());
            writeln!(out, ".SH \"{}\"\n{}.", name.to_uppercase(), sub.get_about().unwrap_or_default())?;
            clap_mangen::Man::new(sub.clone()).render_options_section(&mut options)?;
            out.extend(String::from_utf8_lossy(&options).replace(".SH OPTIONS\n", "").bytes());
            sections(sub, &name, out)?;
        }
        Ok(())
    }
    let (command, mut out) = (Cli::command(), Vec::new());
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(&mut out)?;
    page.render_name_section(&mut out)?;
    page.render_synopsis_section(&mut out)?;
    page.render_description_section(&mut out)?;
    sections(&command, "tipring", &mut out)?;
    page.render_extra_section(&mut out)?;
    Ok(io::stdout().write_all(&out)?)
}

fn execute(command: Command) -> Outcome {
    match command {
        Command::Run(site) => run::run(&site.config),
        Command::Check(site) => run::check(&site.config),
        Command::Init(arguments) => init::init(arguments),
        Command::Status(arguments) => status::status(&arguments),
        Command::Reload(site) => {
            site.ask::<()>(&Request::Reload)?;
            say!("Reloaded.");
            Ok(())
        }
        Command::Calls(arguments) => calls::calls(&arguments),
        Command::Trace(arguments) => trace::trace(&arguments),
        Command::Dialplan(command) => dialplan::execute(command),
        Command::Phone(arguments) => phone::phone(&arguments),
        Command::Demo(arguments) => demo::demo(&arguments),
        Command::Decode(arguments) => decode::decode(&arguments),
        Command::Selftest(arguments) => selftest::selftest(&arguments),
        Command::SafePins(site) => selftest::safe_pins(&site),
        Command::Completions { shell } => {
            let mut out = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "tipring", &mut out);
            Ok(io::stdout().write_all(&out)?)
        }
        Command::Man => manual(),
    }
}

pub fn main() -> ExitCode {
    match execute(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Io(error)) if error.kind() == ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = writeln!(io::stderr(), "error: {failure}");
            ExitCode::from(if matches!(failure, Failure::Faulty(_)) { 2 } else { 1 })
        }
    }
}
