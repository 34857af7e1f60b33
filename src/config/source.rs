//! A file's text, however it was saved.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use toml::de::DeTable;

use super::Problem;
use super::reader::Value;

pub const MAX_FILE: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct Source {
    /// As messages call it.
    pub name: Arc<str>,
    /// None for a shipped file.
    pub path: Option<PathBuf>,
    pub text: String,
    line_starts: Vec<usize>,
}

/// UTF-8, UTF-16 or Windows-1252, with any kind of line end.
fn decode(bytes: &[u8]) -> String {
    let zeros_at = |parity| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let text = match (Encoding::for_bom(bytes), std::str::from_utf8(bytes)) {
        (Some((encoding, _)), _) => encoding.decode(bytes).0,
        _ if zeros_at(1) > bytes.len() / 4 => UTF_16LE.decode(bytes).0,
        _ if zeros_at(0) > bytes.len() / 4 => UTF_16BE.decode(bytes).0,
        (None, Ok(text)) => text.into(),
        (None, Err(_)) => WINDOWS_1252.decode(bytes).0,
    };
    text.trim_end_matches(['\u{1A}', '\0']).replace('\u{FEFF}', "").replace("\r\n", "\n").replace('\r', "\n")
}

/// Mends what TOML is stricter about than people are, outside of strings: `True`, and the spaces
/// that come with text from a web page.
fn tidy(line: &str) -> String {
    let (plain, rest) = line.split_at(line.find(['"', '\'', '#']).unwrap_or(line.len()));
    let is_odd_space = |c: char| c.is_whitespace() && !c.is_ascii();
    let mut plain = plain.replace(is_odd_space, " ");
    if plain.rsplit_once('=').is_some_and(|(_, value)| {
        ["true", "false"].iter().any(|word| value.trim().eq_ignore_ascii_case(word))
    }) {
        plain.make_ascii_lowercase();
    }
    plain + rest.trim_end() + "\n"
}

impl Source {
    pub fn new(name: &str, path: Option<PathBuf>, text: &str) -> Self {
        let text: String = text.lines().map(tidy).collect();
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name: name.into(), path, text, line_starts }
    }

    pub fn read(path: &Path) -> Result<Self, Problem> {
        Ok(Self::new(&path.display().to_string(), Some(path.to_owned()), &Self::read_text(path)?))
    }

    /// Without the mending.
    pub fn read_text(path: &Path) -> Result<String, Problem> {
        let fail = |cause: String| Problem::of_file(path.display(), cause);
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| fail(format!("cannot be read: {error}")))?;
        if bytes.len() > MAX_FILE {
            return Err(fail("the file is larger than the limit of 1 MiB".to_owned()));
        }
        Ok(decode(&bytes))
    }

    /// A path that this file names.
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.path
            .as_ref()
            .and_then(|own| own.parent())
            .map_or_else(|| path.into(), |folder| folder.join(path))
    }

    pub fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    pub fn problem(&self, offset: usize, cause: impl Into<String>) -> Problem {
        let offset = offset.min(self.text.len().saturating_sub(1));
        let line = self.line_of(offset);
        let column =
            self.text.get(self.line_starts[line - 1]..offset).map_or(0, |before| before.chars().count()) + 1;
        Problem { place: Some((line, column)), ..Problem::of_file(&self.name, cause) }
    }

    /// Hands the whole document to `read`.
    pub(super) fn parse<T>(&self, read: impl FnOnce(Value) -> Result<T, Problem>) -> Result<T, Problem> {
        match DeTable::parse(&self.text) {
            Ok(table) => read(Value::root(
                self,
                &toml::Spanned::new(0..0, toml::de::DeValue::Table(table.into_inner())),
            )),
            Err(error) => {
                Err(self.syntax_problem(error.span().map_or(0, |span| span.start), error.message()))
            }
        }
    }

    fn syntax_problem(&self, offset: usize, message: &str) -> Problem {
        let problem = self.problem(offset, message.trim());
        let line = problem.place.and_then(|(line, _)| self.text.lines().nth(line - 1)).unwrap_or_default();
        let value = line.split_once('=').map_or("", |(_, value)| value.trim().trim_start_matches('['));
        let named = |cause: &str| Problem { cause: cause.to_owned(), ..problem.clone() };
        if line.contains(['“', '”', '„', '‘', '’', '«', '»']) {
            named("this line has typographic quotes")
                .fix("write plain quotes (\"), and use an editor for plain text")
        } else if line.trim_start().starts_with("```") {
            named("this line is the frame of an example, and no part of it").fix("remove it, at the end too")
        } else if value.starts_with(|c: char| c.is_ascii_digit() || "+(*#".contains(c))
            && !value.contains('"')
        {
            named("this is not a plain number").fix(
                "put a telephone number, a pattern or an address in quotes; write a quantity in digits only",
            )
        } else if value.starts_with(|c: char| c.is_alphabetic() || c == '/') {
            named("text must stand in quotes").fix("write it as key = \"text\"")
        } else if value.contains('\\') {
            problem.fix("write a backslash twice, or put the text in single quotes")
        } else if message.contains("duplicate") {
            problem
                .fix("remove one of the two; several accounts, lines or rules are each headed [[like this]]")
        } else {
            problem.fix("each line is `key = value`, a [section] or a # comment")
        }
    }
}
