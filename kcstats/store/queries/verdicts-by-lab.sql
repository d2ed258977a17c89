-- Each lab's verdict counts under each criterion. The labs of an anonymous comparison stand apart.
SELECT lab, criterion,
    count(*) FILTER (verdict = 'pass') AS pass,
    count(*) FILTER (verdict = 'fail') AS fail,
    count(*) FILTER (verdict = 'inconclusive') AS inconclusive,
    count(*) FILTER (verdict = 'not_assessed') AS not_assessed,
    anonymous_in
FROM verdicts LEFT JOIN (SELECT comparison AS anonymous_in FROM comparisons WHERE anonymous) ON comparison = anonymous_in
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1)
GROUP BY ALL
ORDER BY anonymous_in NULLS FIRST, lab, criterion
