/* Threads that each insert into an in-memory database of their own. All that they share is the mutex of SQLite's
 * allocator.
 *
 *   sqlite-driver THREADS ROWS_EACH
 *
 * Each thread ends by comparing its table's count and sums with what it inserted.
 */
#include <sqlite3.h>

#include "driver.h"

static uint32_t rows;

static void execute(sqlite3 *db, const char *sql, int (*each_row)(void *, int, char **, char **), void *argument) {
    if (sqlite3_exec(db, sql, each_row, argument, NULL)) die("%s: %s", sql, sqlite3_errmsg(db));
}

static int keep_number(void *number, int columns, char **values, char **names) {
    (void)columns, (void)names;
    *(uint64_t *)number = values[0] ? strtoull(values[0], NULL, 10) : 0;
    return 0;
}

static void expect(sqlite3 *db, const char *query, uint64_t expected) {
    uint64_t found = 0;
    execute(db, query, keep_number, &found);
    if (found != expected) die("%s is wrong", query);
}

static void fill_database(uint32_t thread) {
    sqlite3 *db;
    uint64_t sum = 0;
    if (sqlite3_open(":memory:", &db)) die("cannot open a database: %s", sqlite3_errmsg(db));
    execute(db, "CREATE TABLE t (id INTEGER PRIMARY KEY, number INTEGER, name TEXT)", NULL, NULL);
    for (uint32_t row = 0; row < rows; row++) {
        char sql[96];
        uint32_t number = scramble((uint64_t)thread * rows + row);
        snprintf(sql, sizeof sql, "INSERT INTO t VALUES (%u, %u, 'row %u')", row, number, number);
        execute(db, sql, NULL, NULL);
        sum += number;
    }
    expect(db, "SELECT count(*) FROM t WHERE name = 'row ' || number", rows);
    expect(db, "SELECT sum(number) FROM t", sum);
    sqlite3_close(db);
}

int main(int argc, char **argv) {
    if (argc != 3) die("usage: sqlite-driver THREADS ROWS_EACH");
    uint32_t threads = count_argument("THREADS", argv[1], MAX_THREADS);
    rows = count_argument("ROWS_EACH", argv[2], MAX_OPERATIONS);
    run_team(threads, threads, fill_database);
}
