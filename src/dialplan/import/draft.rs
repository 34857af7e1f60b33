//! A foreign plan that has been read, and its text in our format.

use std::fmt::Write;

use super::Imported;
use super::scanner::Scanner;
use crate::base::{Key, printable};
use crate::dialplan::{Pattern, SyntaxError};

pub const MAX_RULES: usize = 10_000;
const MAX_NUMBER: usize = 64;

/// A bit for each key's code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Keys(u32);

impl Keys {
    pub const NONE: Self = Self(0);
    pub const DIGITS: Self = Self(0x3FF);
    pub const STAR: Self = Self(1 << 10);
    pub const HASH: Self = Self(1 << 11);
    /// MGCP's timer, which may stand in a set.
    pub const TIMER: Self = Self(1 << 16);

    pub fn of(sign: char) -> Option<Self> {
        Key::from_symbol(sign).map(|key| Self(1 << key.code()))
    }

    pub fn range(low: Key, high: Key) -> Self {
        Self((2 << high.code()) - (1 << low.code()))
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn count(self) -> u32 {
        self.0.count_ones()
    }

    fn text(self) -> String {
        let all: String = (0..16)
            .filter(|code| self.0 >> code & 1 == 1)
            .filter_map(Key::from_code)
            .map(Key::symbol)
            .collect();
        let digits = all.trim_end_matches(|sign: char| !sign.is_ascii_digit());
        let short = match (digits.chars().next(), digits.chars().last()) {
            _ if digits.len() == 10 => "x".to_owned(),
            (Some(low), Some(high)) if digits.len() > 2 && "0123456789".contains(digits) => {
                format!("{low}-{high}")
            }
            _ => digits.to_owned(),
        } + &all[digits.len()..];
        if short.len() == 1 { short } else { format!("[{short}]") }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeat {
    Once,
    Optional,
    OneOrMore,
    Any,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Piece {
    /// `dropped` keys are dialled but not sent.
    Keys {
        keys: Keys,
        repeat: Repeat,
        dropped: bool,
    },
    Insert(String),
    DialTone,
}

#[derive(Debug, Clone, Default)]
pub struct Rule {
    /// As it was written, and where.
    pub text: String,
    pub column: usize,
    pub pieces: Vec<Piece>,
    pub bar: bool,
    pub wait_seconds: Option<u32>,
    pub comments: Vec<String>,
    /// Why no keypad can dial it.
    pub undialable: Option<&'static str>,
}

impl Rule {
    pub fn push(&mut self, keys: Keys, dropped: bool) {
        self.pieces.push(Piece::Keys { keys, repeat: Repeat::Once, dropped });
    }

    /// Applies the repeat sign that the scanner has just read to the key before it.
    pub fn repeat(&mut self, scanner: &mut Scanner, wanted: Repeat) -> Result<(), SyntaxError> {
        match self.pieces.last_mut() {
            _ if self.undialable.is_some() => {}
            Some(Piece::Keys { repeat: repeat @ Repeat::Once, .. }) => *repeat = wanted,
            _ => {
                scanner.position -= 1;
                return Err(scanner.error("this sign must follow a key, an `x` or a set"));
            }
        }
        Ok(())
    }

    /// Returns the part that is no number, such as `@gw0`.
    pub fn insert(&mut self, text: &str) -> Option<String> {
        let is_number = |(place, sign): (usize, char)| {
            sign.is_ascii_digit() || "*#".contains(sign) || (sign == '+' && place == 0)
        };
        let (number, rest) = text.split_at(text.char_indices().take_while(|&sign| is_number(sign)).count());
        self.pieces.extend(Some(Piece::Insert(number.to_owned())).filter(|_| !number.is_empty()));
        Some(rest.to_owned()).filter(|rest| !rest.is_empty())
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = (Keys, Repeat)> {
        self.pieces.iter().filter_map(|piece| {
            if let Piece::Keys { keys, repeat, .. } = *piece { Some((keys, repeat)) } else { None }
        })
    }

    /// All that it inserts.
    pub fn inserted(&self) -> String {
        self.pieces
            .iter()
            .filter_map(|piece| if let Piece::Insert(text) = piece { Some(text.as_str()) } else { None })
            .collect()
    }

    /// A `+` can only begin a number.
    fn sends_a_number(&self) -> bool {
        let is_hotline = self.keys().next().is_none();
        let sent =
            if is_hotline { Some(self.inserted()).filter(|sent| !sent.is_empty()) } else { self.native().1 };
        sent.is_none_or(|sent| {
            let keys = sent.strip_prefix('+').unwrap_or(&sent);
            !keys.is_empty() && !keys.contains('+') && (!is_hotline || keys.len() <= MAX_NUMBER)
        })
    }

    /// The pattern, and what is sent if that is not the keys.
    fn native(&self) -> (String, Option<String>) {
        let is_kept = |piece: &Piece| matches!(piece, Piece::Keys { dropped: false, .. } | Piece::DialTone);
        let leading = self.pieces.iter().take_while(|piece| matches!(piece, Piece::Insert(_))).count();
        let needs_groups = !self.pieces[leading..].iter().all(is_kept) && !self.bar;
        let (mut pattern, mut send, mut groups) = (String::new(), String::new(), 0);
        for run in self.pieces.chunk_by(|one, next| is_kept(one) && is_kept(next)) {
            let text: String = run.iter().map(Piece::text).collect();
            match &run[0] {
                Piece::Insert(number) => send += number,
                first if is_kept(first) && needs_groups && text != "," => {
                    groups += 1;
                    pattern += &format!("({text})");
                    send += &format!("${groups}");
                }
                _ => pattern += &text,
            }
        }
        let send = if needs_groups { Some(send) } else { (leading > 0 && !self.bar).then(|| send + "$0") };
        (pattern, send)
    }
}

impl Piece {
    fn text(&self) -> String {
        match self {
            Self::Keys { keys, repeat: Repeat::Once, .. } => keys.text(),
            Self::Keys { keys, repeat: Repeat::Optional, .. } => keys.text() + "?",
            Self::Keys { keys, repeat: Repeat::OneOrMore, .. } => keys.text() + "+",
            Self::Keys { keys, repeat: Repeat::Any, .. } => keys.text() + "{0,}",
            Self::Insert(_) => String::new(),
            Self::DialTone => ",".to_owned(),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Draft {
    pub maker: &'static str,
    pub first_key_seconds: Option<u32>,
    pub incomplete_seconds: u32,
    pub complete_seconds: u32,
    pub hash_is_only_a_digit: bool,
    pub hotline: Option<(String, u32)>,
    /// In the dialect's own ranking.
    pub rules: Vec<Rule>,
    pub warnings: Vec<String>,
}

fn quoted(text: &str) -> String {
    toml::Value::from(printable(text, 100)).to_string()
}

impl Draft {
    pub fn new(maker: &'static str, incomplete_seconds: u32, complete_seconds: u32) -> Self {
        Self { maker, incomplete_seconds, complete_seconds, ..Self::default() }
    }

    pub fn warn(&mut self, rule: &str, what: impl std::fmt::Display) {
        let warning = printable(&format!("{}: {what}", printable(rule, 100)), 300);
        if self.warnings.last() != Some(&warning) {
            self.warnings.push(warning);
        }
    }

    /// A rule without keys is a hot line.
    pub fn add(&mut self, rule: Rule) -> Result<(), SyntaxError> {
        match rule.undialable {
            _ if self.rules.len() == MAX_RULES => {
                return Err(SyntaxError {
                    column: rule.column,
                    cause: "the plan has more than 10,000 rules".to_owned(),
                });
            }
            Some(why) => self.warn(&rule.text, format!("left out, because {why}")),
            None if !rule.sends_a_number() => self.warn(&rule.text, "left out, because it sends no number"),
            None if rule.keys().next().is_some() => self.rules.push(rule),
            None if !rule.inserted().is_empty() => {
                self.hotline = Some((rule.inserted(), rule.wait_seconds.unwrap_or(0).min(120)))
            }
            None if rule.text.is_empty() => {
                return Err(SyntaxError { column: rule.column, cause: "a rule is empty".to_owned() });
            }
            None if rule.wait_seconds.is_some() => self.first_key_seconds = rule.wait_seconds,
            None => self.warn(&rule.text, "left out, because it has no keys"),
        }
        Ok(())
    }

    pub fn write(mut self) -> Result<Imported, SyntaxError> {
        if self.rules.is_empty() && self.hotline.is_none() {
            return Err(SyntaxError {
                column: 1,
                cause: format!("no rule can be dialled on a keypad. {}", self.warnings.join(". ")),
            });
        }
        let first_allowing = self.rules.iter().position(|rule| !rule.bar).unwrap_or(usize::MAX);
        for rule in self.rules.iter_mut().skip(first_allowing).filter(|rule| rule.bar) {
            rule.comments.push("Moved ahead, so that the bar wins a tie.".to_owned());
        }
        self.rules.sort_by_key(|rule| !rule.bar);
        let mut toml = self.head();
        for rule in &self.rules {
            let (pattern, send) = rule.native();
            Pattern::parse(&pattern).map_err(|error| SyntaxError { column: rule.column, ..error })?;
            let comments: String = rule.comments.iter().map(|comment| format!("# {comment}\n")).collect();
            let _ =
                write!(toml, "\n{comments}[[rule]]\nname = {}\nmatch = \"{pattern}\"\n", quoted(&rule.text));
            toml.extend(send.map(|send| format!("send = \"{send}\"\n")));
            toml.extend(rule.bar.then_some("bar = true\n"));
            toml.extend(rule.wait_seconds.map(|seconds| format!("wait_ms = {}\n", seconds.min(120) * 1000)));
        }
        Ok(Imported { toml, warnings: self.warnings })
    }

    fn head(&self) -> String {
        let mut text = format!(
            "# Imported from {}. Where several rules match, the first wins; an incomplete number is refused.\n\
             # It names no country, so add one (country = \"de\") for `dialplan try` to know emergency numbers.\n",
            self.maker
        );
        text.extend(self.warnings.iter().map(|warning| format!("# Warning: {warning}\n")));
        text += match self.hash_is_only_a_digit {
            true => "\n# In this plan # is a digit, and never ends a number.\nsend_key = false\n",
            false => {
                "\n# The key # is a digit where a rule can take it, and ends the number elsewhere.\nsend_key = true\n"
            }
        };
        text += "\n[timers]\n";
        text.extend(
            self.first_key_seconds
                .map(|seconds| format!("first_key_ms = {}\n", seconds.clamp(1, 120) * 1000)),
        );
        let _ = write!(
            text,
            "incomplete_ms = {}\ncomplete_ms = {}\n",
            (self.incomplete_seconds * 1000).max(500),
            self.complete_seconds * 1000
        );
        text.extend(self.hotline.iter().map(|(number, seconds)| {
            format!("\n[hotline]\nnumber = \"{number}\"\ndelay_ms = {}\n", seconds * 1000)
        }));
        text
    }
}
