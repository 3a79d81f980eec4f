//! Text as editors, spreadsheets and shells save it, turned into plain UTF-8 with `\n` line ends.

use std::borrow::Cow;

/// Decodes UTF-8 or UTF-16 of either byte order, drops a byte-order mark, and turns CRLF and CR into LF.
///
/// UTF-16 without a mark is recognised if its first character is ASCII. Invalid sequences become U+FFFD, so a
/// Latin-1 accent in a title does no harm, while one in the data is left for the parser to report with its
/// place. Half a UTF-16 unit at the end is dropped. Clean UTF-8 is not copied.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => String::from_utf8_lossy(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes),
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text }
}

/// The line and the column, both counted from 1, of the character at byte `offset` of decoded text.
///
/// Columns count characters, as editors do. An offset past the end gives the place after the last character.
pub fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    text.char_indices()
        .take_while(|&(start, character)| start + character.len_utf8() <= offset)
        .fold((1, 1), |(line, column), (_, c)| if c == '\n' { (line + 1, 1) } else { (line, column + 1) })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, str> {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    char::decode_utf16(units).map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

#[cfg(test)]
mod tests;
