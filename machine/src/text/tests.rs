use super::*;

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let clean = "θ;1\n\n𝛉;2\n";
    for start in ["\u{FEFF}a", "a"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let saved = format!("{start}{}", clean.replace('\n', line_end));
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes), format!("a{clean}"), "{bytes:?}");
            }
        }
    }
}

#[test]
fn clean_text_is_not_copied() {
    assert!(matches!(decode(b"1,2\n"), Cow::Borrowed("1,2\n")));
    assert!(matches!(decode(b""), Cow::Borrowed("")));
}

#[test]
fn damage_stays_local() {
    assert_eq!(decode(b"caf\xE9,1"), "caf\u{FFFD},1");
    assert_eq!(decode(b"\xFF\xFE\x00\xD8a\0"), "\u{FFFD}a");
    assert_eq!(decode(b"\xFF\xFEa\0b"), "a");
}

#[test]
fn columns_count_characters() {
    let places = [0, 2, 3, 4, 5, 99].map(|offset| line_and_column("ab\nθx", offset));
    assert_eq!(places, [(1, 1), (1, 3), (2, 1), (2, 1), (2, 2), (2, 3)]);
}
