//! Well-formed inputs, from which the fuzzing begins.

use super::targets::{self, SEPARATOR};

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    pub seeds: Vec<Vec<u8>>,
}

const SDP: &str = "v=0\no=- 1 9 IN IP4 192.0.2.20\ns=-\nc=IN IP4 192.0.2.20\nb=AS:25.4\nt=0 0\nm=video 0 RTP/AVP 31\n\
    m=audio 40000 RTP/AVP 8 96 101\na=rtpmap:96 opus/48000/2\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\n\
    a=ptime:30\na=maxptime:40\na=rtcp:40003 IN IP6 ::1\na=sendonly\na=curr:qos local none\na=curr:qos remote none\n\
    a=des:qos mandatory local sendrecv\na=conf:qos remote sendrecv\n\
    a=crypto:1 AES_CM_128_HMAC_SHA1_32 inline:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA|2^20\n";
const REGINFO: &str = "<?xml version=\"1.0\"?><reginfo version=\"1\" state=\"full\">\
    <registration aor=\"sip:+492214710001@ngn.example\" state=\"terminated\"><contact state=\"terminated\" \
    event=\"probation\" retry-after=\"5\" expires=\"9\"><uri>sip:+492214710001@192.0.2.1:5060</uri></contact></registration></reginfo>";

/// `~` parts the records, and `$` stands for an SDP body.
const CONVERSATIONS: [&str; 12] = [
    "183\nRequire: 100rel\nRSeq: 1\nP-Early-Media: sendonly$~200~180\nTo: <sip:a@b>;tag=2~199\nReason: SIP;cause=480",
    "200\nSession-Expires: 90;refresher=uac\nRecord-Route: <sip:192.0.2.10;lr>, <sip:p.example>$~wait\n....~BYE\nReason: Q.850;cause=17",
    "407\nProxy-Authenticate: Digest realm=\"a\", nonce=\"b\", qop=\"auth\", algorithm=SHA-256, stale=true~422\nMin-SE: 1900~503\nRetry-After: 9",
    "302\nContact: <sip:6@ngn.example>;q=0.5, <tel:+4930>~380~488",
    "lift~ACK~INVITE\nSession-Expires: 100\nSupported: timer$~ACK~UPDATE$~INVITE~ACK$",
    "REFER\nRefer-To: <sip:6@x?Replaces=a%3Bto-tag%3Db%3Bfrom-tag%3Dc>\nReferred-By: <sip:1@x>~180~200$",
    "keys\n5~200$~keys\nR4~202~NOTIFY\nEvent: refer\nSubscription-State: terminated\nContent-Type: message/sipfrag\n\nSIP/2.0 200 OK",
    "new INVITE\nP-Asserted-Identity: \"N\" <tel:+4930;ext=1>\nPrivacy: id\nAlert-Info: <urn:alert:source:internal>\n\
     Diversion: <sip:1@x>;reason=user-busy;counter=2\nHistory-Info: <sip:1@x;cause=302>;index=1.1\nExpires: 5$~keys\nR2~491",
    "new INVITE\nRequire: 100rel, precondition\nReplaces: call0@ngn.example;to-tag=a;from-tag=far0$~PRACK\nRAck: 1 1 INVITE~CANCEL",
    "new NOTIFY\nEvent: message-summary\nContent-Type: application/simple-message-summary\n\nMessages-Waiting: yes\n~new OPTIONS",
    "200\nExpires: 60\nService-Route: <sip:s;lr>\nP-Associated-URI: <tel:+1>~423\nMin-Expires: 7200~401\nWWW-Authenticate: Digest realm=\"a\",nonce=\"b\"",
    "raw\nINVITE sip:a@[::1]:5 SIP/2.0\r\nv: SIP/2.0/UDP h;branch=z9hG4bKa;rport\r\nf: A <sip:1@x>;tag=1\r\nt: tel:2\r\ni: c\r\n\
     CSeq: 1 INVITE\r\nm: <sip:1@192.0.2.10;transport=tcp>\r\nl: 0\r\n\r\n~lift",
];

const FOREIGN_PLANS: [&str; 5] = [
    "L:8,S:4,(P5<:1000>|9,<0:49>[2-5]xx.S0<:@gw0>|1900x.!|*xx)",
    "{ ^1900x. | <=1617>[2-9,x]xx+ | \\+x+ | 9,xx?T }",
    "(<S4:12>|!1(2|3)?x.S2|[^*#]@@.|(Mipd)|{L=5}<1>X)",
    "(0T|00T|[1-7#]xxx|9011x.T)",
    "_9NXXZ[2-4] 100 _9011. _X!",
];

fn in_scenes(scenes: std::ops::Range<u8>, input: &[u8]) -> Vec<Vec<u8>> {
    scenes.map(|scene| [&[scene], input].concat()).collect()
}

fn conversation(text: &str) -> Vec<Vec<u8>> {
    let text = text.replace('$', &format!("\nContent-Type: application/sdp\n\n{SDP}"));
    in_scenes(0..16, text.replace('~', &char::from(SEPARATOR).to_string()).as_bytes())
}

fn packets() -> Vec<Vec<u8>> {
    let packet = |kind: u8, number: u8, payload: &[u8]| {
        [&[0x80, kind, 0, number, 0, 0, number, 0, 0, 0, 0, 1], payload].concat()
    };
    let report = [&[0x81, 200, 0, 12][..], &[1; 48]].concat();
    let scene = |scene: u8| {
        let kind = [8, 9, 96, 0][usize::from(scene % 4)];
        let voice = |number| packet(kind, number, &[8; 80]);
        let all = [
            voice(1),
            voice(3),
            voice(2),
            packet(101, 4, &[5, 0x8A, 1, 0]),
            packet(13, 5, &[50]),
            report.clone(),
            voice(9),
        ];
        [vec![scene], all.join(&SEPARATOR)].concat()
    };
    (0..16).map(scene).collect()
}

fn files() -> Vec<Vec<u8>> {
    let plan = "emergency = [\"112\"]\n[timers]\ncomplete_ms = 10\n[hotline]\nnumber = \"1\"\ndelay_ms = 5\n[[rule]]\nmatch = \"0,([2-9]x{1,3})#?\"\n\
        send = \"+49$1\"\n[[rule]]\nmatch = \"*21*(x+)#\"\nservice = \"forward-always-on\"\n[[example]]\nkeys = \"021\"";
    let site = "country = \"de\"\n[sip]\nlisten = \"[::]:5\"\n[[account]]\nname = \"a\"\ncarrier = \"ims\"\nnumber = \"+49 30\"\ndomain = \"a\"\n\
        codecs = [\"g722\"]\n[[line]]\nname = \"a\"\naccount = \"a\"\ndriver = \"gpio\"\nsound_card = \"x\"\nflash_max_ms = 300";
    let country = include_str!("../../../tones/de.toml")
        .lines()
        .filter(|line| !line.contains('/'))
        .collect::<Vec<_>>()
        .join("\n");
    let recording = b"RIFF\x30\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\x44\xAC\0\0\x10\xB1\x02\0\x04\0\x10\0data\x08\0\0\0abcdefgh";
    [plan.as_bytes(), site.as_bytes(), country.as_bytes(), recording]
        .iter()
        .zip(0..)
        .map(|(file, kind)| [&[kind], *file].concat())
        .collect()
}

pub fn all() -> [Target; 5] {
    let multipart = format!(
        "--b\nContent-Type: text/plain\n\nx\n--b\nContent-Type: application/sdp\nContent-Disposition: session\n\n{SDP}\n--b--\n"
    );
    let bodies = [
        SDP,
        &multipart,
        REGINFO,
        "Messages-Waiting: yes\nMessage-Account: sip:1@x\nVoice-Message: 2/8\n",
        "Signal=5\nDuration=160\n",
    ];
    let bodies =
        bodies.iter().zip(0..).flat_map(|(body, kind)| in_scenes(16 * kind..16 * kind + 16, body.as_bytes()));
    [
        Target {
            name: "sip",
            run: targets::sip,
            seeds: CONVERSATIONS.into_iter().flat_map(conversation).collect(),
        },
        Target { name: "body", run: targets::body, seeds: bodies.collect() },
        Target { name: "rtp", run: targets::rtp, seeds: packets() },
        Target { name: "file", run: targets::file, seeds: files() },
        Target { name: "importers", run: targets::importers, seeds: FOREIGN_PLANS.map(Vec::from).into() },
    ]
}
