//! The data files that are built into the binary, and the files that take their place.

use std::path::Path;

use super::reader::Value;
use super::{Problem, Source};

/// A file may extend one that extends another, this many times.
const MAX_DEPTH: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Country,
    Carrier,
    Plan,
}

macro_rules! folder {
    ($folder:literal: $($name:literal)+) => {
        ($folder, &[$(($name, include_str!(concat!("../../", $folder, "/", $name, ".toml")))),+])
    };
}

impl Kind {
    fn folder(self) -> (&'static str, &'static [(&'static str, &'static str)]) {
        match self {
            Self::Country => folder!("tones": "de" "be" "gb" "fr" "nl" "us" "common"),
            Self::Carrier => folder!("carriers": "generic" "netcologne" "proximus" "ims" "centrex"),
            Self::Plan => folder!("dialplans":
                "de" "be" "gb" "fr" "nl" "us" "netcologne" "proximus" "ims" "centrex"
                "codes-local" "codes-network" "codes-rotary" "codes-unknown" "codes-waiting" "numbers-de"
            ),
        }
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.folder().1.iter().map(|&(name, _)| name).filter(|&name| name != "common")
    }

    pub fn shipped(self, name: &str) -> Option<Source> {
        let (folder, files) = self.folder();
        let (name, text) = files.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Source::new(&format!("{folder}/{name}.toml (built in)"), None, text))
    }

    /// A shipped name, or else a path. `unknown` makes the complaint about a name that is neither.
    pub fn find(
        self,
        name: &str,
        path: &Path,
        unknown: impl FnOnce(String) -> Problem,
    ) -> Result<Source, Problem> {
        if let Some(source) = self.shipped(name) {
            return Ok(source);
        }
        let noun = match self {
            Self::Country => "country",
            Self::Carrier => "carrier",
            Self::Plan => "dial plan",
        };
        match (path.exists() && !name.is_empty(), name.contains(['/', '.'])) {
            (true, _) => Source::read(path),
            (false, true) => Err(unknown(format!("there is no file {}", path.display()))
                .fix("check the path; it counts from the file that names it")),
            (false, false) => {
                Err(unknown(format!("there is no {noun} \"{name}\"")).suggest(name, self.names()))
            }
        }
    }

    /// The file that a value names, `depth` files down.
    pub(super) fn named_by(self, value: &Value, depth: usize) -> Result<Source, Problem> {
        if depth > MAX_DEPTH {
            return Err(value
                .problem("these files extend each other in a circle, or more than eight deep")
                .fix("remove an `extends`"));
        }
        let name = value.text()?;
        self.find(name, &value.source.resolve(name), |cause| value.problem(cause))
    }
}
