//! OBi: `(!1900xx.|<1>[2-9]xxxxxxxxx|*74(x|xx)|911S0)`.

use std::cmp::Reverse;

use super::draft::{Draft, Keys, MAX_RULES, Piece, Repeat, Rule};
use super::scanner::Scanner;
use crate::dialplan::SyntaxError;

const MAX_NESTING: usize = 8;
const MAX_PIECES: usize = 200;
const OPEN_END_SECONDS: u32 = 10;

fn wild(sign: char) -> Option<Keys> {
    match sign {
        'x' | '@' => Some(Keys::DIGITS),
        'X' => Some(Keys::DIGITS.and(Keys::STAR)),
        _ => None,
    }
}

pub fn read(scanner: &mut Scanner) -> Result<Draft, SyntaxError> {
    let mut draft = Draft::new("OBi", 10, 2);
    scanner.expect('(')?;
    loop {
        let (start, column) = (scanner.position, scanner.column());
        let mut remarks = Vec::new();
        let rules = read_sequence(scanner, vec![Rule { column, ..Rule::default() }], &mut remarks, 0)?;
        let text = scanner.since(start);
        remarks.iter().for_each(|remark| draft.warn(&text, remark));
        rules.into_iter().try_for_each(|rule| draft.add(Rule { text: text.clone(), ..rule }))?;
        if !scanner.take('|') {
            break;
        }
    }
    let is_open = |rule: &Rule| rule.keys().next_back().is_some_and(|(_, repeat)| repeat == Repeat::Any);
    for rule in draft.rules.iter_mut().filter(|rule| is_open(rule) && !rule.bar) {
        rule.wait_seconds.get_or_insert(OPEN_END_SECONDS);
        rule.comments.push("An OBi ranks an open end last, and waits long after it.".to_owned());
    }
    draft.rules.sort_by_key(|rule| {
        (is_open(rule), Reverse(rule.keys().filter(|(keys, _)| keys.count() == 1).count()))
    });
    scanner.expect(')').map(|()| draft)
}

/// Appends to each of `rules`. Alternatives multiply them.
fn read_sequence(
    scanner: &mut Scanner,
    mut rules: Vec<Rule>,
    remarks: &mut Vec<String>,
    depth: usize,
) -> Result<Vec<Rule>, SyntaxError> {
    while let Some(sign) = scanner.take_if(|sign| !"|)".contains(sign)) {
        if sign == '(' {
            rules = read_group(scanner, &rules, remarks, depth + 1)?;
            continue;
        }
        let start = scanner.position;
        for rule in &mut rules {
            scanner.position = start;
            read_element(scanner, sign, rule, false, remarks)?;
            if rule.pieces.len() > MAX_PIECES {
                return Err(scanner.error("the rule is too long"));
            }
        }
        remarks.dedup();
    }
    Ok(rules)
}

fn read_group(
    scanner: &mut Scanner,
    before: &[Rule],
    remarks: &mut Vec<String>,
    depth: usize,
) -> Result<Vec<Rule>, SyntaxError> {
    let mut rules = Vec::new();
    if scanner.take('M') {
        scanner.take_while(|sign| sign != ')');
        rules.extend(
            before.iter().map(|rule| Rule {
                undialable: Some("the named map is not part of this text"),
                ..rule.clone()
            }),
        );
    }
    while rules.is_empty() || scanner.take('|') {
        if depth > MAX_NESTING || rules.len() + before.len() > MAX_RULES {
            return Err(
                scanner.error("the alternatives are nested too deeply, or make more than 10,000 rules")
            );
        }
        rules.extend(read_sequence(scanner, before.to_vec(), remarks, depth)?);
    }
    scanner.expect(')')?;
    if scanner.take('?') {
        rules.extend_from_slice(before);
    }
    Ok(rules)
}

fn read_element(
    scanner: &mut Scanner,
    sign: char,
    rule: &mut Rule,
    dropped: bool,
    remarks: &mut Vec<String>,
) -> Result<(), SyntaxError> {
    match sign {
        '!' if rule.pieces.is_empty() => rule.bar = true,
        '[' if scanner.take('^') => {
            match Keys::DIGITS.and(Keys::STAR).and(Keys::HASH).without(scanner.set(wild)?) {
                Keys::NONE => rule.undialable = Some("a keypad has no letters and no plus"),
                keys => rule.push(keys, dropped),
            }
        }
        '[' => rule.push(scanner.set(wild)?, dropped),
        '.' => rule.repeat(scanner, Repeat::Any)?,
        '?' => rule.repeat(scanner, Repeat::Optional)?,
        'S' if matches!(scanner.peek(), Some('O')) => return scanner.seconds(sign).map(drop),
        'S' => {
            let seconds = scanner
                .take_if(|next| next.is_ascii_digit())
                .and_then(|digit| digit.to_digit(10))
                .unwrap_or(1);
            rule.wait_seconds = Some(rule.wait_seconds.unwrap_or(0).saturating_add(seconds));
        }
        '<' if !dropped => read_replacement(scanner, rule, remarks)?,
        '{' => {
            let setting = scanner.take_while(|next| !"}|)".contains(next));
            scanner.expect('}')?;
            match setting.starts_with("t=") {
                true => rule.pieces.push(Piece::DialTone),
                false => remarks.push(format!("{{{setting}}} is not carried over")),
            }
        }
        _ => match wild(sign).or_else(|| Keys::of(sign).filter(|_| !sign.is_alphabetic())) {
            Some(keys) => {
                remarks.extend(
                    (sign == '@').then(|| "`@` is read as a digit, since a keypad has no letters".to_owned()),
                );
                rule.push(keys, dropped);
            }
            None if sign.is_ascii_alphabetic() || "+-'_".contains(sign) => {
                rule.undialable = Some("a keypad has no letters and no plus")
            }
            None => {
                scanner.position -= 1;
                return Err(scanner.unexpected());
            }
        },
    }
    Ok(())
}

/// `<dialled:sent>`, or `<inserted>`.
fn read_replacement(
    scanner: &mut Scanner,
    rule: &mut Rule,
    remarks: &mut Vec<String>,
) -> Result<(), SyntaxError> {
    let has_colon =
        (0..).map_while(|distance| scanner.ahead(distance)).find(|sign| ":>|)".contains(*sign)) == Some(':');
    while let Some(sign) = scanner.take_if(|_| has_colon).filter(|&sign| sign != ':') {
        read_element(scanner, sign, rule, true, remarks)?;
    }
    remarks.extend(
        rule.insert(&scanner.take_while(|sign| !">|)".contains(sign)))
            .map(|rest| format!("{rest} is not carried over")),
    );
    scanner.expect('>')
}
