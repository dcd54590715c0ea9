"""Writes random queries over the tables t1, t2 and t3. Each returns the columns a, b and c, which those have too."""

TABLES = ("t1", "t2", "t3")
JOINS = [*["JOIN", "LEFT JOIN"] * 4, "LEFT SEMI JOIN", "LEFT ANTI JOIN", "RIGHT JOIN", "FULL JOIN", ","]


def random_values(choose):
    """Few values and many NULLs make rows meet often."""
    return tuple(choose.choice([None, *range(6)]) for _ in "abc")


class Author:
    def __init__(self, choose):
        self._choose, self._pick, self._named = choose, choose.choice, 0

    def _alias(self):
        self._named += 1
        return f"s{self._named}"

    def _column(self, aliases):
        return f"{self._pick(aliases)}.{self._pick('abc')}"

    def relation(self, depth):
        return f"({self.query(depth - 1)})" if depth and self._choose.random() < 0.4 else self._pick(TABLES)

    def query(self, depth):
        if self._choose.random() < 0.5:
            return self.joined(self.relation(depth), depth)
        inner, (x, y, z) = f"{self.relation(depth)} AS s", self._choose.sample("abc", 3)
        other, combine = self._pick(TABLES), self._pick(["UNION", "UNION ALL", "EXCEPT", "INTERSECT"])
        return self._pick(
            [
                f"SELECT {x}, {y}, max({z}) AS {z} FROM {inner} GROUP BY {x}, {y}",
                f"SELECT {x}, count(*) AS {y}, min({z}) AS {z} FROM {inner} GROUP BY 1 HAVING count(*) > 1",
                f"SELECT {x}, {y}, count(*) AS {z} FROM {inner} GROUP BY ROLLUP ({x}, {y})",
                f"SELECT {x}, {y}, min({z}) OVER (PARTITION BY {self._pick([x, z])}) AS {z} FROM {inner}",
                f"SELECT {x}, count(*) OVER w AS {y}, max({z}) OVER (PARTITION BY {y}) AS {z} FROM {inner} "
                f"WINDOW w AS (PARTITION BY {x}, {z})",
                f"SELECT DISTINCT {x}, {x} AS {y}, IF({y} > 2, {z}, NULL) AS {z} FROM {inner}",
                f"SELECT {x}, {y}, coalesce({z}, 1) AS {z} FROM {inner} WHERE {x} <> 0",
                f"SELECT a, b, c FROM {inner} ORDER BY a, b, c LIMIT 6",
                f"SELECT a, b, c FROM {inner} {combine} SELECT {x}, {y}, {z} FROM {other}",
                f"WITH {other} ({x}, {y}, {z}) AS (SELECT a, b, c FROM {inner}) SELECT * FROM {other} WHERE a > 1",
                f"SELECT {x}, s.{y}, o.{z} FROM {inner} {self._pick(['', 'LEFT', 'RIGHT', 'FULL'])} "
                f"JOIN {other} AS o USING ({x})",
            ]
        )

    def joined(self, first, depth, more=""):
        """`more` names a further column of the first relation, which is passed on."""
        aliases, filters = [self._alias()], []
        sql, passed = f"{first} AS {aliases[0]}", f"{aliases[0]}.{more}, " if more else ""
        for number in range(count := self._choose.randint(1, 3)):
            alias, kind = self._alias(), self._pick(JOINS if number == count - 1 else JOINS[:-1])
            terms = [f"{self._column([alias])} = {self._column(aliases)}" for _ in range(self._pick([1, 1, 1, 2]))]
            odd = [f"{self._column([*aliases, alias])} > 1", f"{self._column(aliases)} = {self._column(aliases)}"]
            on = " AND ".join([*terms, *self._choose.sample(odd, self._pick([0, 0, 0, 1]))])
            on = self._pick([*[on] * 12, on.replace("=", "<=>"), f"({on} OR {alias}.a = 1)"])
            sql += f" {kind} {self.relation(depth)} AS {alias}" + ("" if kind == "," else f" ON {on}")
            filters += [on] if kind == "," else []
            aliases += [] if "SEMI" in kind or "ANTI" in kind else [alias]
        correlated = f"FROM {self._pick(TABLES)} AS o WHERE o.a = {self._column(aliases)}"
        listed = f"(SELECT b FROM {self._pick(TABLES)} WHERE c > 1)"
        filters.append(
            self._pick(
                [
                    *["true"] * 4,
                    f"{self._column(aliases)} > 1",
                    f"coalesce({self._column(aliases)}, 9) > 3",
                    f"{self._column(aliases)} = {self._column(aliases)}",
                    f"{self._pick(['', 'NOT'])} EXISTS (SELECT * {correlated} AND o.b > 2)",
                    f"{self._column(aliases)} {self._pick(['', '', 'NOT'])} IN {listed}",
                ]
            )
        )
        last = [
            f"max({self._column(aliases)}) OVER (PARTITION BY {passed[:-2] or self._column(aliases)})",
            f"(SELECT count(*) {correlated})",
            f"coalesce({self._column(aliases)}, {self._column(aliases)})",
            *(self._column(aliases) for _ in range(4)),
        ]
        values = f"{self._column(aliases)} AS a, {self._column(aliases)} AS b, {self._pick(last)} AS c"
        return f"SELECT {passed}{values} FROM {sql} WHERE {' AND '.join(filters)}"
