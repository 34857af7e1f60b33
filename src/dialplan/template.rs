//! Rewriting: text in which `$1` to `$9` stand for a pattern's groups, and `$0` for all its keys.

use super::{Pattern, SyntaxError};
use crate::base::Key;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Template(String);

impl Template {
    pub fn parse(text: &str, pattern: &Pattern) -> Result<Self, SyntaxError> {
        let mut template = String::new();
        let mut symbols = (1..).zip(text.chars());
        while let Some((column, symbol)) = symbols.next() {
            let fail = |cause| Err(SyntaxError { column, cause });
            match symbol {
                '$' => match symbols.next().and_then(|(_, digit)| digit.to_digit(10)) {
                    Some(group) if group as usize <= pattern.group_count() => {
                        template += &format!("${group}")
                    }
                    Some(group) => {
                        return fail(format!("the pattern has no group {group}; mark one with ( and )"));
                    }
                    None => return fail("`$` must be followed by the number of a group".to_owned()),
                },
                '+' if template.is_empty() => template.push('+'),
                _ if symbol.is_whitespace() || "-/()".contains(symbol) => {}
                _ => match Key::from_symbol(symbol) {
                    Some(key) => template.push(key.symbol()),
                    None => return fail(format!("`{symbol}` is not a key")),
                },
            }
        }
        if template.is_empty() {
            return Err(SyntaxError { column: 1, cause: "there is nothing to send".to_owned() });
        }
        Ok(Self(template))
    }

    pub fn fill(&self, pattern: &Pattern, keys: &[Key]) -> String {
        let mut groups = vec![keys.iter().map(|key| key.symbol()).collect()];
        groups.extend(pattern.captures(keys));
        let mut pieces = self.0.split('$');
        let mut filled = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (group, literal) = piece.split_at(1);
            filled.extend(group.parse().ok().and_then(|group: usize| groups.get(group)).map(String::as_str));
            filled += literal;
        }
        filled
    }
}
