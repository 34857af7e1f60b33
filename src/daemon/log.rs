//! The log on standard error. A reader that stalls loses lines, and holds nothing up.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

const MAX_WAITING_LINES: usize = 1024;
const FLUSH_PATIENCE: Duration = Duration::from_millis(300);

static LOST_LINES: AtomicU64 = AtomicU64::new(0);

enum Entry {
    Line(Vec<u8>),
    Flush(SyncSender<()>),
}

#[derive(Clone)]
pub struct Log(SyncSender<Entry>);

impl Log {
    pub fn start() -> io::Result<Self> {
        let (sender, entries) = mpsc::sync_channel(MAX_WAITING_LINES);
        std::thread::Builder::new().name("log".to_owned()).spawn(move || {
            for entry in entries {
                let lost = LOST_LINES.swap(0, Relaxed);
                let _ = (lost > 0).then(|| writeln!(io::stderr(), "{lost} lines of the log were lost"));
                match entry {
                    Entry::Line(line) => drop(io::stderr().write_all(&line)),
                    Entry::Flush(done) => drop(done.send(())),
                }
            }
        })?;
        let (log, writer) = (Self(sender.clone()), Self(sender));
        let format = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || writer.clone());
        // The journal has its own timestamps.
        let is_journal = std::env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal();
        let format = if is_journal { format.without_time().boxed() } else { format.boxed() };
        let _ = tracing_subscriber::registry()
            .with(format)
            .with(Targets::new().with_target("tipring", LevelFilter::INFO))
            .try_init();
        Ok(log)
    }

    pub fn finish(self) {
        let (done, finished) = mpsc::sync_channel(1);
        if self.0.try_send(Entry::Flush(done)).is_ok() {
            let _ = finished.recv_timeout(FLUSH_PATIENCE);
        }
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.try_send(Entry::Line(line.to_vec())).is_err() {
            LOST_LINES.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
