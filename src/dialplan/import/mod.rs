//! Other makers' dial plans, rewritten in our format.

mod asterisk;
mod cisco;
mod draft;
mod grandstream;
mod mgcp;
mod obi;
mod scanner;

use self::scanner::Scanner;
use super::SyntaxError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(clap::ValueEnum))]
pub enum Dialect {
    /// Also Linksys and Sipura.
    Cisco,
    Grandstream,
    Obi,
    Mgcp,
    /// Patterns, separated by white space.
    Asterisk,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Imported {
    pub toml: String,
    /// What could not be carried over. They are comments in the text too.
    pub warnings: Vec<String>,
}

pub fn import(dialect: Dialect, text: &str) -> Result<Imported, SyntaxError> {
    let mut scanner = Scanner::new(text);
    let draft = match dialect {
        Dialect::Cisco => cisco::read(&mut scanner),
        Dialect::Grandstream => grandstream::read(&mut scanner),
        Dialect::Obi => obi::read(&mut scanner),
        Dialect::Mgcp => mgcp::read(&mut scanner),
        Dialect::Asterisk => asterisk::read(text),
    }?;
    scanner.expect_end().or_else(|error| if dialect == Dialect::Asterisk { Ok(()) } else { Err(error) })?;
    draft.write()
}
