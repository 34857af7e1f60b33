//! Typed values out of a TOML document, with the place of each for messages.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::{self, DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::DeValue;

use super::{Problem, Source};

#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub source: &'a Source,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table whose keys are all known. They match in any letter case.
pub struct Table<'a> {
    pub whole: Value<'a>,
    entries: Vec<(&'static str, Value<'a>)>,
}

/// A telephone number without the signs that people put in to make it readable.
pub fn clean_number(text: &str) -> String {
    let compact: String = text.chars().filter(|c| !c.is_whitespace()).collect();
    // The national prefix that "+49 (0)221" shows is not dialled.
    let compact = if compact.starts_with('+') || compact.starts_with("00") {
        compact.replacen("(0)", "", 1)
    } else {
        compact
    };
    compact.replace(['-', '/', '(', ')', '.', '‐', '‑', '–', '—'], "")
}

impl<'a> Value<'a> {
    pub fn root(source: &'a Source, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self { source, key: "", value }
    }

    pub fn problem(&self, cause: impl Into<String>) -> Problem {
        self.source.problem(self.value.span().start, cause)
    }

    /// At a column within this string.
    pub fn problem_within(&self, column: usize, cause: impl Into<String>) -> Problem {
        let mut problem = self.problem(cause);
        problem.place.iter_mut().for_each(|(_, start)| *start += column);
        problem
    }

    pub fn line(&self) -> usize {
        self.source.line_of(self.value.span().start)
    }

    fn mismatch(&self, wanted: &str) -> Problem {
        self.problem(format!("`{}` must be {wanted}", self.key))
    }

    /// As it stands, for a password.
    pub fn exact_text(&self) -> Result<&'a str, Problem> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text),
            DeValue::Integer(_) | DeValue::Float(_) => Err(self
                .problem(format!(
                    "`{}` is a number without quotes, which may have lost a leading zero",
                    self.key
                ))
                .fix("write it whole, in quotes")),
            _ => Err(self.mismatch("text").fix(format!("write {} = \"...\"", self.key))),
        }
    }

    pub fn text(&self) -> Result<&'a str, Problem> {
        self.exact_text().map(str::trim)
    }

    pub fn word(&self) -> Result<&'a str, Problem> {
        let is_plain =
            |text: &&str| (1..=128).contains(&text.chars().count()) && !text.contains(char::is_control);
        Some(self.text()?).filter(is_plain).ok_or_else(|| self.mismatch("a line of 1 to 128 characters"))
    }

    pub fn path(&self) -> Result<PathBuf, Problem> {
        Some(self.text()?)
            .filter(|path| !path.is_empty())
            .map(|path| self.source.resolve(path))
            .ok_or_else(|| self.mismatch("a path"))
    }

    /// Digits with `*` and `#`, perhaps after a `+`.
    pub fn telephone_number(&self) -> Result<String, Problem> {
        let written = self.source.text.get(self.value.span()).filter(|written| written.starts_with('+'));
        let number = clean_number(written.map_or_else(|| self.text(), Ok)?);
        let keys = number.strip_prefix('+').unwrap_or(&number);
        let is_number = (1..=64).contains(&keys.len())
            && keys.chars().all(|key| key.is_ascii_digit() || "*#".contains(key));
        is_number
            .then(|| number.clone())
            .ok_or_else(|| self.mismatch("a telephone number").fix("write it like \"+49 221 4710001\""))
    }

    pub fn flag(&self) -> Result<bool, Problem> {
        let spelled = self.value.get_ref().as_str().and_then(|text| text.trim().to_lowercase().parse().ok());
        self.value.get_ref().as_bool().or(spelled).ok_or_else(|| self.mismatch("true or false"))
    }

    pub fn real(&self, range: RangeInclusive<f64>) -> Result<f64, Problem> {
        let number = match self.value.get_ref() {
            DeValue::Integer(integer) => {
                i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|whole| whole as f64)
            }
            DeValue::Float(float) => float.as_str().parse().ok(),
            DeValue::String(text) => text.trim().parse().ok(),
            _ => None,
        };
        number
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.mismatch(&format!("a number from {} to {}", range.start(), range.end())))
    }

    pub fn whole<T: TryFrom<u32>>(&self, range: RangeInclusive<u32>) -> Result<T, Problem> {
        let number = self.real((*range.start()).into()..=(*range.end()).into())?;
        T::try_from(number as u32)
            .ok()
            .filter(|_| number.fract() == 0.0)
            .ok_or_else(|| self.mismatch("a whole number"))
    }

    pub fn milliseconds(&self, range: RangeInclusive<u32>) -> Result<Duration, Problem> {
        self.whole(range).map(Duration::from_millis)
    }

    /// A variant of an enum, by its name.
    pub fn choice<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        let word = self.text()?.to_lowercase().replace('_', "-");
        T::deserialize(word.as_str().into_deserializer()).map_err(|Choices(choices)| {
            self.problem(format!("`{}` cannot be \"{word}\"", self.key))
                .suggest(&word, choices.iter().copied())
        })
    }

    /// A single value counts as a list of one.
    pub fn items(&self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..*self }).collect(),
            _ => vec![*self],
        }
    }

    pub fn each<T>(&self, read: impl FnMut(Self) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
        self.items().into_iter().map(read).collect()
    }

    pub fn table(&self, known: &[&'static str]) -> Result<Table<'a>, Problem> {
        let table = self
            .value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.mismatch("a section").fix(format!("head it [{}]", self.key)))?;
        let mut written: Vec<_> = table.iter().collect();
        written.sort_by_key(|(key, _)| key.span().start);
        let mut entries: Vec<(&str, Self)> = Vec::new();
        for (key, value) in written {
            let (spelling, at) = (key.get_ref().trim().to_lowercase().replace('-', "_"), key.span().start);
            let section = if self.key.is_empty() { String::new() } else { format!(" in [{}]", self.key) };
            let Some(&name) = known.iter().find(|name| **name == spelling) else {
                let problem = self.source.problem(at, format!("unknown key `{}`{section}", key.get_ref()));
                return Err(problem.suggest(&spelling, known.iter().copied()));
            };
            // [[Line]] and [[line]] are two lists to TOML, and one to us.
            if entries.iter().any(|(earlier, _)| *earlier == name)
                && !value
                    .get_ref()
                    .as_array()
                    .is_some_and(|items| items.iter().all(|item| item.get_ref().is_table()))
            {
                return Err(self
                    .source
                    .problem(at, format!("`{name}` is given twice{section}"))
                    .fix("remove one of the two"));
            }
            entries.push((name, Self { source: self.source, key: name, value }));
        }
        Ok(Table { whole: *self, entries })
    }
}

impl<'a> Table<'a> {
    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.entries.iter().find(|(name, _)| *name == key).map(|&(_, value)| value)
    }

    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Overwrites `slot` if the key is given.
    pub fn set<T>(
        &self,
        key: &str,
        slot: &mut T,
        read: impl FnOnce(&Value<'a>) -> Result<T, Problem>,
    ) -> Result<(), Problem> {
        self.read(key, read).map(|value| value.into_iter().for_each(|value| *slot = value))
    }

    /// `example` is a value as it would be written.
    pub fn require(&self, key: &str, example: &str) -> Result<Value<'a>, Problem> {
        let section = if self.whole.key.is_empty() {
            "the file".to_owned()
        } else {
            format!("this [{}]", self.whole.key)
        };
        self.get(key).ok_or_else(|| {
            self.whole.problem(format!("{section} has no `{key}`")).fix(format!("add {key} = {example}"))
        })
    }

    /// The sections headed `[[key]]`, in the order of the file.
    pub fn sections(&self, key: &str) -> Vec<Value<'a>> {
        let mut sections: Vec<_> = self
            .entries
            .iter()
            .filter(|(name, _)| *name == key)
            .flat_map(|(_, value)| value.items())
            .collect();
        sections.sort_by_key(|section| section.value.span().start);
        sections
    }
}

/// The error by which serde tells us the names of an enum's variants.
#[derive(Debug, thiserror::Error)]
#[error("not one of {0:?}")]
struct Choices(&'static [&'static str]);

impl de::Error for Choices {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self(&[])
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self(expected)
    }
}
