-- Each lab's verdict counts under each criterion.
SELECT lab, criterion,
    count(*) FILTER (verdict = 'pass') AS pass,
    count(*) FILTER (verdict = 'fail') AS fail,
    count(*) FILTER (verdict = 'inconclusive') AS inconclusive,
    count(*) FILTER (verdict = 'not_assessed') AS not_assessed
FROM verdicts
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1)
GROUP BY ALL
ORDER BY lab, criterion
