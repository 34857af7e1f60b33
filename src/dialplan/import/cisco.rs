//! Cisco, Linksys and Sipura: `L:15,S:4,(<9:>xx.|1900xxxxxxx!|911S0)`.

use super::draft::{Draft, Keys, Piece, Repeat, Rule};
use super::scanner::Scanner;
use crate::dialplan::SyntaxError;

fn wild(sign: char) -> Option<Keys> {
    matches!(sign, 'x' | 'X').then_some(Keys::DIGITS)
}

pub fn read(scanner: &mut Scanner) -> Result<Draft, SyntaxError> {
    let mut draft = Draft::new("Cisco", 10, 3);
    while let (Some(letter @ ('L' | 'S')), Some(':')) = (scanner.peek(), scanner.ahead(1)) {
        scanner.position += 2;
        *(if letter == 'L' { &mut draft.incomplete_seconds } else { &mut draft.complete_seconds }) =
            scanner.seconds(letter)?;
        scanner.take(',');
    }
    let is_framed = scanner.take('(');
    loop {
        read_rule(scanner, &mut draft)?;
        if !scanner.take('|') {
            return if is_framed { scanner.expect(')').map(|()| draft) } else { Ok(draft) };
        }
    }
}

fn read_rule(scanner: &mut Scanner, draft: &mut Draft) -> Result<(), SyntaxError> {
    let (start, mut rule) = (scanner.position, Rule { column: scanner.column(), ..Rule::default() });
    let (mut lost, mut replacing) = (Vec::new(), false);
    while let Some(sign) = scanner.take_if(|sign| !"|)".contains(sign)) {
        match sign {
            '[' => rule.push(scanner.set(wild)?, replacing),
            '.' => rule.repeat(scanner, Repeat::Any)?,
            ',' => rule.pieces.push(Piece::DialTone),
            '!' => rule.bar = true,
            '<' if !replacing => replacing = true,
            ':' if replacing => {
                lost.extend(
                    rule.insert(&scanner.take_while(|sign| !">|)".contains(sign)))
                        .map(|route| format!("the route {route}")),
                );
                scanner.expect('>')?;
                replacing = false;
            }
            'S' | 'L' | 'P' | 's'
                if sign != 's' || scanner.peek().is_some_and(|next| next.is_ascii_digit()) =>
            {
                let seconds = scanner.seconds(sign)?;
                let is_first = rule.keys().next().is_none();
                match sign {
                    'P' if is_first => rule.wait_seconds = Some(seconds),
                    'S' | 's' => rule.wait_seconds = Some(seconds),
                    _ => lost.push(format!("the timer {sign}{seconds}")),
                }
                let _ = is_first && !replacing && scanner.take(':');
            }
            _ => match wild(sign).or_else(|| Keys::of(sign).filter(|_| !sign.is_ascii_lowercase())) {
                Some(keys) => rule.push(keys, replacing),
                None if sign.is_ascii_lowercase() || sign == '+' => {
                    rule.undialable = Some("a keypad has no letters and no plus")
                }
                None => {
                    scanner.position -= 1;
                    return Err(scanner.unexpected());
                }
            },
        }
    }
    if replacing {
        return Err(scanner.error("a replacement is written <dialled:sent>"));
    }
    rule.text = scanner.since(start);
    lost.iter().for_each(|what| draft.warn(&rule.text, format!("{what} is not carried over")));
    draft.add(rule)
}
