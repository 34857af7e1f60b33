//! Grandstream: `{^1900x+|<=1617>xxxxxxx|*xx*x+}`.

use super::draft::{Draft, Keys, Piece, Repeat, Rule};
use super::scanner::Scanner;
use crate::dialplan::SyntaxError;

fn wild(sign: char) -> Option<Keys> {
    matches!(sign, 'x' | 'X').then_some(Keys::DIGITS)
}

pub fn read(scanner: &mut Scanner) -> Result<Draft, SyntaxError> {
    let mut draft = Draft::new("Grandstream", 4, 4);
    scanner.expect('{')?;
    loop {
        read_rule(scanner, &mut draft)?;
        if !scanner.take('|') {
            return scanner.expect('}').map(|()| draft);
        }
    }
}

fn read_rule(scanner: &mut Scanner, draft: &mut Draft) -> Result<(), SyntaxError> {
    let (start, column) = (scanner.position, scanner.column());
    let mut rule = Rule { column, bar: scanner.take('^'), ..Rule::default() };
    let (mut remarks, mut replacing) = (Vec::new(), false);
    while let Some(sign) = scanner.take_if(|sign| !"|}".contains(sign)) {
        match sign {
            '[' => rule.push(scanner.set(wild)?, replacing),
            '+' if rule.keys().next_back().is_none_or(|(_, repeat)| repeat != Repeat::Once) => {
                rule.undialable.get_or_insert("its `+` repeats nothing, and a keypad has no plus");
            }
            '+' => rule.repeat(scanner, Repeat::OneOrMore)?,
            '.' => {
                rule.repeat(scanner, Repeat::OneOrMore)?;
                remarks.push("the manuals disagree on `.`; it is read as `+`, one or more".to_owned());
            }
            '?' => rule.repeat(scanner, Repeat::Optional)?,
            ',' => rule.pieces.push(Piece::DialTone),
            'T' if matches!(scanner.peek(), Some('|' | '}')) => rule.wait_seconds = Some(3),
            '<' if !replacing => replacing = true,
            '=' if replacing => {
                let rest = rule.insert(&scanner.take_while(|sign| !">|}".contains(sign)).replace('\\', ""));
                remarks.extend(rest.map(|rest| format!("{rest} is not carried over")));
                scanner.expect('>')?;
                replacing = false;
            }
            '\\' => {
                match scanner.take_if(|_| true).filter(|escaped| !escaped.is_alphabetic()).and_then(Keys::of)
                {
                    Some(keys) => rule.push(keys, replacing),
                    None => rule.undialable = Some("a keypad has no letters and no plus"),
                }
            }
            _ => {
                scanner.position -= 1;
                rule.push(
                    wild(sign).or_else(|| Keys::of(sign)).ok_or_else(|| scanner.unexpected())?,
                    replacing,
                );
                scanner.position += 1;
            }
        }
    }
    if replacing {
        return Err(scanner.error("a replacement is written <dialled=sent>"));
    }
    // Such a rule works only on a device whose "# as dial key" is switched off.
    draft.hash_is_only_a_digit |=
        rule.keys().any(|(keys, repeat)| keys.meets(Keys::HASH) && repeat == Repeat::OneOrMore);
    rule.text = scanner.since(start);
    remarks.iter().for_each(|remark| draft.warn(&rule.text, remark));
    draft.add(rule)
}
