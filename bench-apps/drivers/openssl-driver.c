/* Threads that hash 32 bytes at a time. OpenSSL 3 looks the algorithm up in every call, under rwlocks.
 *
 *   openssl-driver THREADS OPERATIONS
 *
 * Every digest must equal the one that was made before the threads started. The first is printed, to be checked too.
 */
#include <openssl/evp.h>

#include "driver.h"

enum { MESSAGES = 256, MESSAGE_BYTES = 32, DIGEST_BYTES = 32 };

static unsigned char expected[MESSAGES][DIGEST_BYTES];

/* Message n is the byte n, repeated. */
static void hash(uint32_t n, unsigned char *digest) {
    unsigned char message[MESSAGE_BYTES];
    memset(message, n, sizeof message);
    if (!EVP_Digest(message, sizeof message, digest, NULL, EVP_sha256(), NULL)) die("EVP_Digest failed");
}

static void hash_and_compare(uint32_t operation) {
    unsigned char digest[DIGEST_BYTES];
    uint32_t n = scramble(operation) % MESSAGES;
    hash(n, digest);
    if (memcmp(digest, expected[n], sizeof digest)) die("the digest of message %u is wrong", n);
}

int main(int argc, char **argv) {
    if (argc != 3) die("usage: openssl-driver THREADS OPERATIONS");
    for (uint32_t n = 0; n < MESSAGES; n++) hash(n, expected[n]);
    run_team(count_argument("THREADS", argv[1], MAX_THREADS), count_argument("OPERATIONS", argv[2], MAX_OPERATIONS),
             hash_and_compare);
    for (int i = 0; i < DIGEST_BYTES; i++) printf("%02x", expected[0][i]);
    putchar('\n');
}
