//! What the test programs share. None of it uses the product's own parsers or detectors.

#![allow(dead_code, clippy::unwrap_used, reason = "each test program uses a part of it")]

pub mod message;
pub mod rig;
pub mod signal;

pub mod speech;
pub mod telephone;

use std::path::{Path, PathBuf};

/// A folder of the conformance data beside the checkout. Without that data the test is skipped.
pub fn conformance_data(folder: &str) -> Option<PathBuf> {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    if !data.is_dir() {
        // Straight to the descriptor, which the test harness does not capture.
        let note = format!("SKIPPED: the conformance data ({folder}) is not beside the checkout\n");
        std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
        return None;
    }
    Some(data.join(folder))
}

pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder)
        .unwrap_or_else(|error| panic!("{}: {error}; `make test` installs it", folder.display()));
    let mut files: Vec<_> = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect();
    files.sort();
    files
}

/// A file of 16-bit little-endian words.
pub fn words(path: &Path) -> Vec<i16> {
    std::fs::read(path).unwrap().as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes)).collect()
}
