//! The digit maps of MGCP (RFC 3435 2.1.5): `(0T|[1-7]xxx|9011x.T)`.

use super::draft::{Draft, Keys, Repeat, Rule};
use super::scanner::Scanner;
use crate::dialplan::SyntaxError;

const TIMER_SECONDS: u32 = 4;

fn wild(sign: char) -> Option<Keys> {
    match sign {
        'x' | 'X' => Some(Keys::DIGITS),
        't' | 'T' => Some(Keys::TIMER),
        _ => None,
    }
}

pub fn read(scanner: &mut Scanner) -> Result<Draft, SyntaxError> {
    let mut draft = Draft { hash_is_only_a_digit: true, ..Draft::new("MGCP", 16, TIMER_SECONDS) };
    let is_framed = scanner.take('(');
    read_rule(scanner, &mut draft)?;
    while is_framed && scanner.take('|') {
        read_rule(scanner, &mut draft)?;
    }
    // The shortest match is reported at once, before any timer can run out.
    draft.rules.sort_by_key(|rule| rule.wait_seconds);
    if is_framed { scanner.expect(')').map(|()| draft) } else { Ok(draft) }
}

fn read_rule(scanner: &mut Scanner, draft: &mut Draft) -> Result<(), SyntaxError> {
    let (start, mut rule) =
        (scanner.position, Rule { column: scanner.column(), wait_seconds: Some(0), ..Rule::default() });
    while let Some(sign) = scanner.peek().filter(|&sign| !"|)".contains(sign)) {
        if scanner.take('.') {
            rule.repeat(scanner, Repeat::Any)?;
            continue;
        }
        let single = wild(sign).or_else(|| Keys::of(sign));
        let keys =
            match scanner.take_if(|_| sign == '[' || single.is_some()).ok_or_else(|| scanner.unexpected())? {
                '[' => scanner.set(wild)?,
                _ => single.unwrap_or(Keys::NONE),
            };
        if keys.meets(Keys::TIMER) {
            if scanner.peek().is_some_and(|next| !"|)".contains(next)) {
                return Err(scanner.error("nothing can follow `T`"));
            }
            draft.add(Rule {
                text: scanner.since(start),
                wait_seconds: Some(TIMER_SECONDS),
                ..rule.clone()
            })?;
        }
        match keys.without(Keys::TIMER) {
            Keys::NONE => return Ok(()),
            keys => rule.push(keys, false),
        }
    }
    draft.add(Rule { text: scanner.since(start), ..rule })
}
