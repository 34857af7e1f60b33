//! What is wrong with a file, where, and what to do about it.

use std::fmt;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub file: String,
    /// Line and column, from 1.
    pub place: Option<(usize, usize)>,
    pub cause: String,
    pub fix: Option<String>,
}

impl Problem {
    pub fn of_file(file: impl fmt::Display, cause: impl Into<String>) -> Self {
        Self { file: file.to_string(), place: None, cause: cause.into(), fix: None }
    }

    pub fn fix(self, fix: impl Into<String>) -> Self {
        Self { fix: Some(fix.into()), ..self }
    }

    /// Proposes the nearest of the words that would have been right, or else lists them.
    pub fn suggest<'a>(self, wrong: &str, right: impl IntoIterator<Item = &'a str>) -> Self {
        let right: Vec<_> = right.into_iter().collect();
        let wrong = wrong.to_lowercase();
        let nearest = right
            .iter()
            .map(|word| (strsim::jaro_winkler(&wrong, word), word))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        match nearest {
            Some((likeness, word)) if likeness > 0.8 => self.fix(format!("did you mean `{word}`?")),
            Some(_) => self.fix(format!("use one of: {}", right.join(", "))),
            None => self,
        }
    }
}

/// The line itself is never quoted, since it may hold a password.
impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = self.place.map(|(line, column)| format!(":{line}:{column}")).unwrap_or_default();
        write!(f, "{}{place}: {}", self.file, crate::base::printable(&self.cause, 400))?;
        self.fix.as_ref().map_or(Ok(()), |fix| write!(f, "\n  fix: {}", crate::base::printable(fix, 1000)))
    }
}

impl std::error::Error for Problem {}
