//! `calls.jsonl`: a line with the format, then one line for each call.
//!
//! Calls are appended without a sync, which spares an SD card. A power cut can tear the last line,
//! and then costs that call and nothing else.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::disk::{set_aside, write_atomically};
use crate::gateway::CallRecord;

/// The calls that are kept. The file holds up to twice as many before it is cut back.
pub const MAX_CALLS: usize = 1000;
const NAME: &str = "calls.jsonl";
const FORMAT: u32 = 1;

#[derive(Deserialize)]
struct Head {
    format: u32,
}

/// The oldest first, and how many lines the file has for them.
fn parse(bytes: &[u8]) -> io::Result<(VecDeque<CallRecord>, usize)> {
    let mut lines = bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
    match lines.next().map(serde_json::from_slice).transpose()? {
        Some(Head { format: FORMAT }) | None => {}
        Some(Head { format }) => {
            return Err(io::Error::other(format!("its format {format} is from a later version")));
        }
    }
    let lines: Vec<_> = lines.collect();
    let mut records = VecDeque::new();
    for record in lines.iter().rev().filter_map(|line| serde_json::from_slice(line).ok()).take(MAX_CALLS) {
        records.push_front(record);
    }
    Ok((records, lines.len()))
}

fn read_counted(path: &Path) -> io::Result<(VecDeque<CallRecord>, usize)> {
    match std::fs::read(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Default::default())
        }
        bytes => parse(&bytes?),
    }
}

pub fn read(folder: &Path) -> io::Result<VecDeque<CallRecord>> {
    read_counted(&folder.join(NAME)).map(|(records, _)| records)
}

#[derive(Debug)]
pub struct Writer {
    path: PathBuf,
    lines: usize,
    /// The file may end in the middle of a line.
    may_be_torn: bool,
}

impl Writer {
    /// With the calls so far. A file that cannot be read is set aside, and the last value says so.
    pub fn open(folder: &Path) -> (Self, VecDeque<CallRecord>, Option<String>) {
        let path = folder.join(NAME);
        let ((records, lines), damage) = match read_counted(&path) {
            Ok(read) => (read, None),
            Err(error) => (Default::default(), Some(set_aside(&path, &error.to_string()))),
        };
        (Self { path, lines, may_be_torn: true }, records, damage)
    }

    pub fn append(&mut self, record: &CallRecord) -> io::Result<()> {
        if self.lines == 0 || self.lines >= 2 * MAX_CALLS || !self.path.exists() {
            self.rewrite()?;
        }
        let separator = if std::mem::replace(&mut self.may_be_torn, true) { "\n" } else { "" };
        let line = format!("{separator}{}\n", serde_json::to_string(record)?);
        File::options().append(true).open(&self.path)?.write_all(line.as_bytes())?;
        (self.lines, self.may_be_torn) = (self.lines + 1, false);
        Ok(())
    }

    fn rewrite(&mut self) -> io::Result<()> {
        let (records, _) = read_counted(&self.path)?;
        let mut text = format!("{{\"format\":{FORMAT}}}\n");
        for record in &records {
            text += &(serde_json::to_string(record)? + "\n");
        }
        write_atomically(&self.path, text.as_bytes(), 0o600)?;
        (self.lines, self.may_be_torn) = (records.len(), false);
        Ok(())
    }
}
