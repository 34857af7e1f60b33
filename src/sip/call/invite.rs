//! The headers and the body of our initial INVITE.

use std::time::Duration;

use super::{Context, Referral};
use crate::sip::link::{ALLOW, MMTEL_TAG};
use crate::sip::net::Path;
use crate::sip::profile::{IdentityHeader, Preconditions};
use crate::sip::wire::{Fields, Method, Request, diversion_value, quoted};
use crate::sip::{Dial, Location, Profile, sdp};

const EMERGENCY_URN: &str = "urn:service:sos";
const ANONYMOUS: &str = "\"Anonymous\" <sip:anonymous@anonymous.invalid>";

/// What stays the same when an INVITE is sent again, to another server or target.
#[derive(Debug)]
pub struct Invitation {
    pub dial: Dial,
    pub call_id: String,
    pub tag: String,
    pub sequence: u32,
    /// Where a REFER or a 3xx points, in place of the dialled number.
    pub referral: Option<Referral>,
    /// From a 422.
    pub least_interval: Option<Duration>,
}

/// For INVITE and its responses.
pub fn add_capabilities(fields: &mut Fields) {
    fields.add("Allow", ALLOW);
    fields.add("Supported", "100rel, timer, replaces");
}

/// 3GPP TS 24.173 5.2.
pub fn add_mmtel(fields: &mut Fields, profile: &Profile) {
    if profile.mmtel {
        fields.add("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mmtel");
        fields.add("Accept-Contact", format!("*;{MMTEL_TAG}"));
        fields.add("Accept", "application/sdp, application/3gpp-ims+xml");
    }
}

impl Invitation {
    pub fn request(&mut self, cx: &mut Context, path: Path, offer: String) -> Request {
        let account = cx.link.account.clone();
        let profile = &account.profile;
        let by_urn = self.dial.emergency && profile.emergency_urn;
        let called = if by_urn { EMERGENCY_URN.to_owned() } else { account.dialled_uri(&self.dial.number) };
        let target = self.referral.as_ref().and_then(Referral::target).map(str::to_owned).unwrap_or_else(
            || match &self.referral {
                Some(referral) => account.dialled_uri(&referral.number),
                None => called.clone(),
            },
        );
        // Whoever is not registered has no identity that the network would accept.
        let nameless = by_urn && !cx.link.is_ready();
        self.sequence += 1;

        let mut request = Request::new(Method::Invite, &target);
        let fields = &mut request.fields;
        cx.link.add_routes(fields, path);
        self.add_identity(cx, fields, nameless);
        let is_transfer = self.referral.as_ref().is_some_and(|referral| referral.is_transfer);
        fields.add("To", format!("<{}>", if is_transfer { &target } else { &called }));
        fields.add("Call-ID", &self.call_id);
        fields.add("CSeq", format!("{} INVITE", self.sequence));
        let instance =
            account.instance.as_ref().filter(|_| by_urn).map(|urn| format!(";+sip.instance=\"<{urn}>\""));
        fields.add("Contact", cx.link.contact(path, &self.dial.from) + &instance.unwrap_or_default());
        cx.link.add_session_id(fields);
        self.add_extensions(fields, profile);
        for step in &self.dial.diversions {
            let uri = account.identity_uri(&account.numbering.global(&step.from));
            fields.add("Diversion", diversion_value(&uri, step.kind, step.private));
        }
        if let Some(referral) = &self.referral {
            fields.add_each("Replaces", &referral.replaces);
            fields.add_each("Referred-By", &referral.referred_by);
        }
        match account.location.as_ref().filter(|_| by_urn) {
            Some(location) => attach_location(cx, &mut request, path, &offer, location),
            None => request.set_body(sdp::CONTENT_TYPE, offer),
        }
        request
    }

    fn add_identity(&self, cx: &Context, fields: &mut Fields, nameless: bool) {
        let (account, dial) = (&cx.link.account, &self.dial);
        let user = cx.link.identity(&dial.from);
        let own = format!("<{}>", account.identity_uri(&user));
        let caller = dial.on_behalf_of.as_ref().filter(|_| account.profile.forward_as_caller);
        let from = match caller
            .map(|number| account.numbering.global(number))
            .filter(|number| number.starts_with('+'))
        {
            _ if nameless || (dial.withhold && account.profile.anonymous_from) => ANONYMOUS.to_owned(),
            Some(caller) => format!("<{}>", account.identity_uri(&caller)),
            None => dial.name.as_ref().map_or(own.clone(), |name| format!("{} {own}", quoted(name))),
        };
        fields.add("From", format!("{from};tag={}", self.tag));
        fields.add_if(dial.withhold, "Privacy", "id");
        match account.profile.identity_header {
            _ if nameless => {}
            IdentityHeader::Asserted => fields.add("P-Asserted-Identity", own),
            IdentityHeader::Preferred => fields.add("P-Preferred-Identity", own),
            // From names the account, or nobody, so the line's number needs a header of its own.
            IdentityHeader::None if !account.numbering.same(&dial.from, &account.number) => {
                fields.add("P-Preferred-Identity", format!("<{}>", account.identity_uri(&dial.from)));
            }
            IdentityHeader::None => fields.add_if(dial.withhold, "P-Preferred-Identity", own),
        }
    }

    fn add_extensions(&self, fields: &mut Fields, profile: &Profile) {
        add_capabilities(fields);
        fields.append("Supported", "199");
        if profile.preconditions == Preconditions::Active {
            fields.append("Supported", "precondition");
        }
        fields.add_if(profile.early_media_header, "P-Early-Media", "supported");
        let least = self.least_interval.unwrap_or_default().as_secs();
        let interval = least.max(profile.session_seconds.into());
        fields.add_if(interval > 0, "Session-Expires", interval);
        fields.add_if(least > 0, "Min-SE", least);
        add_mmtel(fields, profile);
    }
}

/// RFC 6442, with the parameters of its draft that 3GPP TS 34.229 checks.
fn attach_location(cx: &mut Context, request: &mut Request, path: Path, offer: &str, location: &Location) {
    let (boundary, content_id) =
        (cx.exchange.token(), format!("{}@{}", cx.exchange.token(), cx.link.account.domain.host));
    request.fields.append("Supported", "geolocation");
    request
        .fields
        .add("Geolocation", format!("<cid:{content_id}>;inserted-by=\"{}\";routing-allowed=yes", path.local));
    request.fields.add("Geolocation-Routing", "yes");
    let document = presence_document(&cx.link.account.address_of_record(), location);
    let body = format!(
        "--{boundary}\r\nContent-Type: application/sdp\r\n\r\n{offer}\r\n\
         --{boundary}\r\nContent-Type: application/pidf+xml\r\nContent-ID: <{content_id}>\r\n\r\n{document}\r\n\
         --{boundary}--\r\n"
    );
    request.set_body(&format!("multipart/mixed;boundary={boundary}"), body);
}

/// PIDF-LO (RFC 4119, RFC 5491).
fn presence_document(entity: &str, location: &Location) -> String {
    let escape = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
    let mut info = location.point.map_or(String::new(), |(latitude, longitude)| {
        format!(
            "<Point xmlns=\"http://www.opengis.net/gml\" srsName=\"urn:ogc:def:crs:EPSG::4326\">\
             <pos>{latitude} {longitude}</pos></Point>"
        )
    });
    if !location.civic.is_empty() {
        let elements: String = location
            .civic
            .iter()
            .map(|(name, value)| format!("<{name}>{}</{name}>", escape(value)))
            .collect();
        info += &format!(
            "<civicAddress xmlns=\"urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr\">{elements}</civicAddress>"
        );
    }
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:gp=\"urn:ietf:params:xml:ns:pidf:geopriv10\" entity=\"{}\">\
         <tuple id=\"line\"><status><gp:geopriv><gp:location-info>{info}</gp:location-info>\
         <gp:usage-rules/><gp:method>Manual</gp:method></gp:geopriv></status></tuple></presence>",
        escape(entity)
    )
}
