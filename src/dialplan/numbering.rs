//! A country's prefixes, between the global form of a number and the form that is dialled.

#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Numbering {
    pub country_code: String,
    pub national_prefix: String,
    pub international_prefix: String,
    /// The length of a national number, where it can also be dialled without its prefix.
    pub bare_national_length: Option<usize>,
}

impl Numbering {
    /// With `+`, where the number says enough for that. Otherwise it is unchanged.
    pub fn global(&self, number: &str) -> String {
        if let Some(rest) = number.strip_prefix(&self.international_prefix) {
            return format!("+{rest}");
        }
        let has_length =
            |national: &&str| self.bare_national_length.is_none_or(|length| national.len() == length);
        let prefixed =
            number.strip_prefix(&self.national_prefix).filter(|rest| !rest.is_empty()).filter(has_length);
        let bare = Some(number).filter(|number| Some(number.len()) == self.bare_national_length);
        match prefixed.or(bare).filter(|national| national.bytes().all(|byte| byte.is_ascii_digit())) {
            Some(national) => format!("+{}{national}", self.country_code),
            None => number.to_owned(),
        }
    }

    /// As a user in this country would dial it.
    pub fn dialable(&self, number: &str) -> String {
        let Some(digits) = number.strip_prefix('+').or(number.strip_prefix(&self.international_prefix))
        else {
            return number.to_owned();
        };
        match digits.strip_prefix(&self.country_code) {
            Some(national) if Some(national.len()) == self.bare_national_length => national.to_owned(),
            Some(national) => format!("{}{national}", self.national_prefix),
            None => format!("{}{digits}", self.international_prefix),
        }
    }

    /// Every way to dial the number, which may be a global one without its plus.
    pub fn forms(&self, number: &str) -> Vec<String> {
        let mut globals = vec![self.global(number)];
        if number.starts_with(&self.country_code) && number.len() > self.country_code.len() + 7 {
            globals.push(format!("+{number}"));
        }
        let mut forms = vec![number.to_owned()];
        for global in globals {
            let national =
                global.strip_prefix('+').and_then(|digits| digits.strip_prefix(&self.country_code));
            forms.extend(national.map(|national| format!("{}{national}", self.national_prefix)));
            forms.push(self.dialable(&global));
        }
        forms
    }

    pub fn same(&self, one: &str, other: &str) -> bool {
        let (one, other) = (self.global(one), self.global(other));
        // Some networks leave the plus off.
        one.trim_start_matches('+') == other.trim_start_matches('+')
    }
}
