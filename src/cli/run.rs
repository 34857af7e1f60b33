//! `run` and `check`.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use super::{Failure, Outcome, count, dialplan, say};
use crate::config::{Config, PlanFile};
use crate::daemon::control::Request;
use crate::daemon::log::Log;
use crate::daemon::{Daemon, Handle};
use crate::dialplan::Severity;

pub fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Within a runtime. With the address of the console, if there is one.
pub fn start(config: Config, path: &Path) -> Result<(Daemon, Option<String>), Failure> {
    let settings = config.console.clone();
    let daemon = Daemon::start(config, path.to_owned())?;
    let Some(settings) = settings else { return Ok((daemon, None)) };
    let address = crate::console::spawn(&settings, daemon.handle())?;
    Ok((daemon, Some(format!("http{}://{address}/", if settings.tls.is_some() { "s" } else { "" }))))
}

pub fn run(path: &Path) -> Outcome {
    let config = Config::load(path)?;
    let (log, runtime) = (Log::start()?, runtime()?);
    // Each of 64 lines may have several calls, with two sockets each.
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let _ = rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files.maximum, ..files },
    );
    let outcome = runtime.block_on(async {
        let signals = [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()].map(signal);
        let [terminate, interrupt, hang_up] = signals;
        let signals = [terminate?, interrupt?, hang_up?];
        let (daemon, console) = start(config, path)?;
        console.into_iter().for_each(|address| info!("the console is at {address}"));
        tokio::spawn(obey_signals(signals, daemon.handle()));
        info!("tipring {} is listening on {}", env!("CARGO_PKG_VERSION"), daemon.sip_address());
        let _ = sd_notify::notify(&[NotifyState::Ready]);
        daemon.run().await.map_err(|error| Failure::Other(error.to_string()))
    });
    runtime.shutdown_background();
    log.finish();
    outcome
}

async fn obey_signals(
    [mut terminate, mut interrupt, mut hang_up]: [tokio::signal::unix::Signal; 3],
    handle: Handle,
) {
    loop {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hang_up.recv() => {
                // The outcome is in the log.
                let _ = handle.ask(Request::Reload).await;
                continue;
            }
        }
        let _ = sd_notify::notify(&[NotifyState::Stopping]);
        handle.stop();
    }
}

pub fn check(path: &Path) -> Outcome {
    let config = Config::load(path)?;
    if let Some((chain, key)) = config.console.as_ref().and_then(|console| console.tls.as_ref()) {
        let unusable = |error| {
            Failure::Faulty(format!(
                "{}: the console's `certificate_file` and `key_file` cannot be used: {error}",
                path.display()
            ))
        };
        crate::daemon::tls::acceptor(chain, key.reveal()).map_err(unusable)?;
    }
    let mut seen = BTreeSet::new();
    for source in
        config.plans.iter().filter(|source| source.path.is_some() && seen.insert(source.name.clone()))
    {
        let findings = PlanFile::load(source, &config.country.emergency)?.findings();
        dialplan::report(findings.iter().filter(|finding| finding.severity != Severity::Note))?;
    }

    say!(
        "{} is valid: {}, {}.",
        path.display(),
        count(config.gateway.accounts.len(), "account"),
        count(config.gateway.lines.len(), "line")
    );
    Ok(())
}
