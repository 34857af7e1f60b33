//! Reads a foreign plan sign by sign, past any white space.

use super::draft::Keys;
use crate::base::Key;
use crate::dialplan::SyntaxError;

#[derive(Debug)]
pub struct Scanner {
    /// With their columns.
    signs: Vec<(usize, char)>,
    pub position: usize,
    end: usize,
}

impl Scanner {
    pub fn new(text: &str) -> Self {
        Self::from_column(text, 1)
    }

    pub fn from_column(text: &str, first: usize) -> Self {
        let signs = (first..)
            .zip(text.chars())
            .filter(|(_, sign)| !sign.is_whitespace() && *sign != '\u{FEFF}')
            .collect();
        Self { signs, position: 0, end: first + text.trim_end().chars().count() }
    }

    pub fn peek(&self) -> Option<char> {
        self.ahead(0)
    }

    pub fn ahead(&self, distance: usize) -> Option<char> {
        self.signs.get(self.position + distance).map(|&(_, sign)| sign)
    }

    pub fn column(&self) -> usize {
        self.signs.get(self.position).map_or(self.end, |&(column, _)| column)
    }

    pub fn take_if(&mut self, is_wanted: impl Fn(char) -> bool) -> Option<char> {
        self.peek().filter(|&sign| is_wanted(sign)).inspect(|_| self.position += 1)
    }

    pub fn take(&mut self, wanted: char) -> bool {
        self.take_if(|sign| sign == wanted).is_some()
    }

    pub fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> String {
        std::iter::from_fn(|| self.take_if(&is_wanted)).collect()
    }

    /// All that was read since `position`.
    pub fn since(&self, position: usize) -> String {
        self.signs[position..self.position].iter().map(|&(_, sign)| sign).collect()
    }

    pub fn error(&self, cause: impl Into<String>) -> SyntaxError {
        SyntaxError { column: self.column(), cause: cause.into() }
    }

    pub fn unexpected(&self) -> SyntaxError {
        self.error(
            self.peek()
                .map_or("the plan ends too early".to_owned(), |sign| format!("`{sign}` has no meaning here")),
        )
    }

    pub fn expect(&mut self, wanted: char) -> Result<(), SyntaxError> {
        let found = self.peek().map_or("the end".to_owned(), |sign| format!("`{sign}`"));
        if self.take(wanted) {
            Ok(())
        } else {
            Err(self.error(format!("expected `{wanted}`, but found {found}")))
        }
    }

    pub fn expect_end(&self) -> Result<(), SyntaxError> {
        self.peek().map_or(Ok(()), |_| Err(self.unexpected()))
    }

    /// The number after a timer's letter.
    pub fn seconds(&mut self, letter: char) -> Result<u32, SyntaxError> {
        let hint =
            if matches!(self.peek(), Some('O' | 'o')) { "; this is the letter O, not a zero" } else { "" };
        let error = self.error(format!("`{letter}` must be followed by seconds, up to 120{hint}"));
        self.take_while(|sign| sign.is_ascii_digit())
            .parse()
            .ok()
            .filter(|&seconds| seconds <= 120)
            .ok_or(error)
    }

    /// After the `[`. `wild` knows the dialect's letters.
    pub fn set(&mut self, wild: impl Fn(char) -> Option<Keys>) -> Result<Keys, SyntaxError> {
        let mut keys = Keys::NONE;
        let opening = self.signs[..self.position].last().map_or(self.end, |&(column, _)| column);
        while self.peek() != Some(']') || keys == Keys::NONE {
            let sign = self.peek().ok_or_else(|| SyntaxError {
                column: opening,
                cause: "this `[` is never closed".to_owned(),
            })?;
            keys = keys.and(wild(sign).or_else(|| Keys::of(sign)).ok_or_else(|| self.unexpected())?);
            self.position += 1;
            if self.take('-') {
                let ends = Key::from_symbol(sign).zip(self.peek().and_then(Key::from_symbol));
                let range =
                    ends.filter(|(low, high)| low.code() <= high.code() && low.is_digit() == high.is_digit());
                let (low, high) = range.ok_or_else(|| {
                    self.error("a range runs from a lower digit to a higher one, as in [2-9]")
                })?;
                keys = keys.and(Keys::range(low, high));
                self.position += 1;
            }
        }
        self.position += 1;
        Ok(keys)
    }
}
