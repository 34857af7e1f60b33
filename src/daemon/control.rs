//! The control socket: one line of JSON in, and one out.

use std::io::{self, BufRead, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tipring_hal::virtual_line::SocketFile;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixListener;
use tokio::sync::Semaphore;

use super::Handle;
use crate::features::Change;

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST: u64 = 4096;
/// How long a client has to send its request, and then to take the answer.
const CLIENT_PATIENCE: Duration = Duration::from_secs(3);
/// A reload may have to convert music.
const GATEWAY_PATIENCE: Duration = Duration::from_secs(30);

/// What the commands and the console can ask of the gateway.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Status,
    Reload,
    Calls,
    /// Of the latest call if none is named.
    Trace {
        call: Option<u64>,
    },
    /// The entries after this one. Without one, only the number of the last is returned.
    Follow {
        after: Option<u64>,
    },
    TestRing {
        line: String,
    },
    /// The text of a line's dial plan, and where it is from.
    Plan {
        line: String,
    },
    #[serde(skip)]
    Change {
        line: String,
        change: Change,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
pub enum Refusal {
    /// A file or the request is at fault.
    #[error("{0}")]
    Faulty(String),
    #[error("{0}")]
    Failed(String),
}

pub type Answer = Result<serde_json::Value, Refusal>;

/// Serves for as long as the returned file is kept.
pub fn listen(path: &Path, handle: Handle) -> io::Result<SocketFile> {
    let file = SocketFile::bind(path)?;
    std::fs::set_permissions(path, std::fs::Permissions::from_mode(0o600))?;
    let (listener, seats) =
        (UnixListener::from_std(file.listener().try_clone()?)?, Arc::new(Semaphore::new(MAX_CLIENTS)));
    tokio::spawn(async move {
        while let Ok(seat) = seats.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let handle = handle.clone();
            tokio::spawn(async move { (serve(stream, handle).await, seat) });
        }
    });
    Ok(file)
}

async fn serve(mut stream: tokio::net::UnixStream, handle: Handle) -> io::Result<()> {
    // The file's mode was set a moment after it was made.
    if ![0, rustix::process::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
        return Ok(());
    }
    let mut line = String::new();
    tokio::time::timeout(
        CLIENT_PATIENCE,
        BufReader::new((&mut stream).take(MAX_REQUEST)).read_line(&mut line),
    )
    .await??;
    let answer = match serde_json::from_str(&line) {
        Ok(request) => handle.ask(request).await,
        Err(error) => Err(Refusal::Faulty(format!("the gateway does not know this request: {error}"))),
    };
    let text = serde_json::to_string(&answer)? + "\n";
    tokio::time::timeout(CLIENT_PATIENCE, stream.write_all(text.as_bytes())).await?
}

/// The client's side.
pub fn ask<T: DeserializeOwned>(path: &Path, request: &Request) -> io::Result<Result<T, Refusal>> {
    let mut stream = UnixStream::connect(path)?;
    stream.set_read_timeout(Some(GATEWAY_PATIENCE))?;
    stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
    let mut line = String::new();
    io::BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
