//! The thread that writes to the state folder.

use std::fs::{DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};

use tokio::sync::mpsc::UnboundedSender;
use tracing::warn;

use super::service::Event;
use super::{call_log, settings_file};
use crate::gateway::{CallRecord, Input, Stored};

const MAX_WAITING_JOBS: usize = 4096;

pub enum Job {
    Store(Stored),
    Append(Box<CallRecord>),
    /// Answers once all earlier jobs are done.
    Finish(tokio::sync::oneshot::Sender<()>),
}

pub fn create_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// After a power cut the file is either the old one or the new one; after success, the new one.
pub fn write_atomically(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    // A fixed name, so that crashes cannot leave a heap of these behind.
    let draft = path.with_added_extension("new");
    let _ = std::fs::remove_file(&draft);
    let written =
        File::options().write(true).create_new(true).mode(0o600).open(&draft).and_then(|mut file| {
            file.set_permissions(Permissions::from_mode(mode))?;
            file.write_all(bytes)?;
            file.sync_all()?;
            std::fs::rename(&draft, path)
        });
    written.inspect_err(|_| drop(std::fs::remove_file(&draft)))?;
    File::open(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))?
        .sync_all()
}

/// Renames a file that cannot be read, so that nothing in it is lost. Returns a sentence for the log.
pub fn set_aside(path: &Path, why: &str) -> String {
    let name = |number| path.with_added_extension(format!("damaged-{number}"));
    let aside = (1..1000).map(name).find(|aside| !aside.exists()).unwrap_or_else(|| name(1000));
    match std::fs::rename(path, &aside) {
        Ok(()) => format!("{} cannot be read ({why}); it is kept as {}", path.display(), aside.display()),
        Err(error) => format!("{} cannot be read ({why}), nor set aside ({error})", path.display()),
    }
}

pub fn spawn(
    folder: PathBuf,
    mut log: call_log::Writer,
    events: UnboundedSender<Event>,
) -> io::Result<SyncSender<Job>> {
    let (sender, jobs) = mpsc::sync_channel(MAX_WAITING_JOBS);
    let work = move || {
        let mut log_is_failing = false;
        for job in jobs {
            match job {
                Job::Store(stored) => {
                    let saved = create_folder(&folder).and_then(|()| settings_file::save(&folder, &stored));
                    let success = saved
                        .inspect_err(|error| warn!("cannot store a setting in {}: {error}", folder.display()))
                        .is_ok();
                    let _ = events.send(Event::Input(Input::Stored { success }));
                }
                Job::Append(record) => {
                    let appended = create_folder(&folder).and_then(|()| log.append(&record));
                    if let (Err(error), false) = (&appended, log_is_failing) {
                        warn!("cannot write the call log in {}: {error}", folder.display());
                    }
                    log_is_failing = appended.is_err();
                }
                Job::Finish(done) => drop(done.send(())),
            }
        }
    };
    std::thread::Builder::new().name("disk".to_owned()).spawn(work).map(|_| sender)
}
