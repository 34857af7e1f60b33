//! Asterisk's extension patterns: `_9NXXXXXX _9011. 100`.

use super::draft::{Draft, Keys, Piece, Repeat, Rule};
use super::scanner::Scanner;
use crate::base::Key;
use crate::dialplan::SyntaxError;

fn wild(sign: char) -> Option<Keys> {
    let from = |low| Some(Keys::range(Key::from_code(low)?, Key::from_code(9)?));
    match sign.to_ascii_uppercase() {
        'X' => from(0),
        'Z' => from(1),
        'N' => from(2),
        _ => None,
    }
}

pub fn read(text: &str) -> Result<Draft, SyntaxError> {
    let mut draft = Draft { first_key_seconds: Some(16), ..Draft::new("Asterisk", 8, 3) };
    let mut column = 1;
    for word in text.split(char::is_whitespace) {
        if !word.is_empty() {
            draft.add(read_rule(word, column)?)?;
        }
        column += word.chars().count() + 1;
    }
    // Smaller sets rank first, position by position.
    draft.rules.sort_by_cached_key(|rule| {
        rule.keys().map(|(keys, repeat)| (repeat != Repeat::Once, keys.count())).collect::<Vec<_>>()
    });
    for place in 0..draft.rules.len() {
        if draft.rules[place].text.ends_with('!') {
            end_early(&mut draft.rules, place);
        }
    }
    Ok(draft)
}

/// `!` ends the number as soon as no other pattern can match.
fn end_early(rules: &mut [Rule], place: usize) {
    let competes = |other: &Rule| {
        rules[place].keys().zip(other.keys()).all(|((ours, _), (theirs, _))| ours.meets(theirs))
    };
    let is_alone = rules.iter().enumerate().all(|(other, rule)| other == place || !competes(rule));
    rules[place].wait_seconds = is_alone.then_some(0);
    if !is_alone {
        rules[place].comments.push("Another pattern begins alike, so `!` waits like `.` here.".to_owned());
    }
}

fn read_rule(word: &str, column: usize) -> Result<Rule, SyntaxError> {
    let mut scanner = Scanner::from_column(word, column);
    let mut rule = Rule { text: word.to_owned(), column, ..Rule::default() };
    let is_pattern = scanner.take('_');
    while let Some(sign) = scanner.take_if(|_| true) {
        match (sign, is_pattern) {
            ('-', _) => {}
            ('[', true) => rule.push(scanner.set(|_| None)?, false),
            ('.' | '!', true) => {
                // Without `#`, which on an analogue line ends such a number.
                let repeat = if sign == '.' { Repeat::OneOrMore } else { Repeat::Any };
                rule.pieces.push(Piece::Keys { keys: Keys::DIGITS.and(Keys::STAR), repeat, dropped: false });
                scanner.expect_end().map_err(|error| SyntaxError {
                    cause: format!("nothing can follow `{sign}`"),
                    ..error
                })?;
            }
            _ => match wild(sign)
                .filter(|_| is_pattern)
                .or_else(|| Keys::of(sign).filter(|_| !sign.is_ascii_lowercase()))
            {
                Some(keys) => rule.push(keys, false),
                None if !is_pattern && (wild(sign).is_some() || "[].!".contains(sign)) => {
                    rule.undialable = Some("without a leading `_` it is a name, not a pattern")
                }
                None if sign.is_ascii_alphabetic() || sign == '+' => {
                    rule.undialable = Some("a keypad has no letters and no plus")
                }
                None => {
                    scanner.position -= 1;
                    return Err(scanner.unexpected());
                }
            },
        }
    }
    Ok(rule)
}
