//! `settings.json`: what users have set with service codes.

use std::io::{self, ErrorKind};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::disk::{set_aside, write_atomically};
use crate::gateway::Stored;

const NAME: &str = "settings.json";
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct File<Lines> {
    format: u32,
    lines: Lines,
}

/// A file that cannot be read is set aside, and the second value says so.
pub fn load(folder: &Path) -> (Stored, Option<String>) {
    let path = folder.join(NAME);
    let why = match std::fs::read(&path).map(|bytes| serde_json::from_slice::<File<Stored>>(&bytes)) {
        Ok(Ok(File { format: FORMAT, lines })) => return (lines, None),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return (Stored::new(), None);
        }
        Ok(Ok(File { format, .. })) => format!("its format {format} is from a later version"),
        Ok(Err(error)) => error.to_string(),
        Err(error) => error.to_string(),
    };
    (Stored::new(), Some(set_aside(&path, &why)))
}

pub fn save(folder: &Path, lines: &Stored) -> io::Result<()> {
    write_atomically(&folder.join(NAME), &serde_json::to_vec_pretty(&File { format: FORMAT, lines })?, 0o600)
}
